# For the virtual machine: more cars in OCB mode, each on a simulated radio in a namespace of its own.

radio() { # NUMBER: wlanNUMBER, with the shared address and an injector
    ip netns add car-$1
    iw phy $(cat /sys/class/net/wlan$1/phy80211/name) set netns name car-$1
    ip netns exec car-$1 sh -ec "ip link set wlan$1 down; iw dev wlan$1 set type ocb
        obud link wlan$1; ip link set wlan$1 up; iw dev wlan$1 ocb join 2437 10MHz"
    systemd-run --unit inject-$1 ip netns exec car-$1 obud inject wlan$1 --socket /run/inject-$1
}

car() { # NUMBER NAME [FLAG...]
    number=$1 name=$2; shift 2
    obud pki enroll authority $name --out /root/$name --lifetime 3 --hours 1
    systemd-run --unit $name ip netns exec car-$number obud run --interface v2x0 --metrics off \
        --credentials /root/$name --control /run/$name.sock --position 48.14$number,11.575 "$@"
}

cams() { # NAME: an application that sends CAMs with no station ID, through a bridge
    systemd-run --unit bridge-$1 obud bridge --control /run/$1.sock --mqtt 127.0.0.1:1883 --prefix $1
    cat >/root/cams.sh <<'END'
for n in $(seq 9999); do echo '{"latitude": 48.14, "longitude": 11.5, "speed": 0}'; sleep 0.37; done |
    mosquitto_pub -l -t $1/in/cam
END
    systemd-run --unit cams-$1 sh /root/cams.sh $1
}

crowd() { # From wlan1, 200 frames under made-up addresses.
    ip netns exec other sh -ec 'iw dev wlan1 interface add crowd type monitor flags active
        ip link set dev crowd address 02:11:22:33:45:00 up'
    ip netns exec other python3 -c '
import socket, time
air = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
air.bind(("crowd", 0))
for number in range(200):
    made_up = b"\x02\x11\x22\x33\x44" + bytes([number])
    air.send(b"\0\0\x08\0\0\0\0\0\x08\0\0\0" + b"\xff" * 6 + made_up + b"\xff" * 6 + bytes(40))
    time.sleep(0.01)'
}
