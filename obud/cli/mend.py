from obud.cli.cut import link_command

command = link_command("mend", False, "Mend a link that 'obud cut' has cut.")
