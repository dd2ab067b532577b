# For ansible-pull: brings a board to this commit's software and settings. See docs/fleet.md.
- hosts: all
  gather_facts: false
  tasks:
    - name: Read the commit
      ansible.builtin.command: git rev-parse HEAD
      register: commit
      changed_when: false

    - name: Install it, unless that has been done
      vars: {installed: "/opt/obud/commit-{{ commit.stdout }}"}
      environment: {OBUD_EXTRAS: "{{ extras | default('') }}"}
      ansible.builtin.shell:
        cmd: sh install.sh && rm -f /opt/obud/commit-* && touch {{ installed }}
        creates: "{{ installed }}"

    - name: Change each setting that is named, unless obud refuses it
      loop: "{{ settings | default({}) | dict2items }}"
      ansible.builtin.lineinfile:
        path: /etc/obud/obud.toml
        regexp: "(?i)^\\s*{{ item.key | regex_replace('[_-]', '[_-]') }}\\s*="
        line: "{{ item.key }} = {{ item.value | to_json }}"
        validate: sh -c '/opt/obud/bin/obud check --seconds 0 --config %s; test $? != 2'
      notify: Restart

  # A setting that is refused must not keep the others from taking effect.
  force_handlers: true
  handlers:
    - name: Restart
      ansible.builtin.command:
        cmd: systemctl try-restart obud obud-sync
        removes: /run/systemd/system
