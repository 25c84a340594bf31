# What the sharing tests add to the harness of the mounted tests.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "${BASH_SOURCE[0]}")/../mounted/lib.bash"
case_seconds=$((${FIVEFS_SOAK:-0} ? 3600 : 600))
need ip ss jq

# A fresh namespace has its loopback down and no address at all.
[[ -z $(ip -o address) ]] || cannot_run "it needs a network namespace: use tests/sharing/run"
ip link set lo up
# Gluster refuses bricks on 127.0.0.1, and with no other address Ganesha resolves none at all.
host=192.0.2.1
ip address add $host/32 dev lo

[[ $(readlink /proc/self/ns/mnt) != "$(readlink /proc/$PPID/ns/mnt)" ]] ||
	cannot_run "it needs a mount namespace: use tests/sharing/run"
# The copy of a FUSE mount in this namespace would keep its daemon from ending.
findmnt -ln -o FSTYPE,TARGET | while read -r type target; do
	[[ $type != fuse* || " $project/ $build/ " == *" $target/"* ]] ||
		umount --lazy --no-canonicalize --internal-only "$target" 2>/dev/null
done
mount -t tmpfs -o mode=755 run /run || cannot_run "it cannot have its own /run"

# The servers are not installed for you, since their packages would start them on every interface.
# need_from PACKAGES PROGRAM...
need_from() {
	local packages=$1 program
	shift
	for program; do
		command -v "$program" >/dev/null || cannot_run "$program is missing; install $packages"
	done
}

# eventually COMMAND...: as wait_until, for what takes servers minutes on a busy machine.
eventually() {
	local deadline=$((SECONDS + 180)) said
	until said=$("$@" 2>&1); do
		((SECONDS < deadline)) || die "line ${BASH_LINENO[0]}: '$*' never came true: $said"
		sleep 0.5
	done
}

is_listening() {
	[[ -n $(ss -Hltn "sport = :$1") ]]
}

# stop_server PID: a child of the case.
stop_server() {
	kill "$1"
	wait "$1" || true
}

# Keeps everything below a path on the move, by restriping it between two shapes.
start_moving() {
	rm -f "$dir/stop-moving"
	(
		until [[ -e $dir/stop-moving ]]; do
			for width in 1 3; do
				fivectl set "$1" width=$width
				fivectl restripe "$1" >/dev/null
			done
		done
	) &
	mover=$!
}

moved_bytes() {
	fivectl stats --json "$mnt" | jq .moved_bytes
}

stop_moving() {
	touch "$dir/stop-moving"
	wait "$mover"
	echo "moved $(moved_bytes) bytes"
	(($(moved_bytes) > 0))
}
