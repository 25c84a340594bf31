#!/bin/bash
# A replicated GlusterFS volume over two arrays, of which one stops under load and then returns.
# shellcheck source=tests/sharing/lib.bash
. "$(dirname "$0")/lib.bash"
need_from "glusterfs-server glusterfs-client" glusterd gluster glusterfs

gluster() {
	command gluster --mode=script --glusterd-sock="$dir/glusterd.socket" \
		--log-file="$dir/logs/cli.log" "$@"
}

start_glusterd() {
	mkdir glusterd logs run
	cat >glusterd.vol <<-END
		volume management
			type mgmt/glusterd
			option working-directory $dir/glusterd
			option run-directory $dir/run
			option logging-directory $dir/logs
			option glusterd-sockfile $dir/glusterd.socket
			option transport-type socket
			option transport.socket.listen-port 24007
		end-volume
	END
	glusterd --no-daemon --volfile="$dir/glusterd.vol" --log-file="$dir/logs/glusterd.log" \
		--pid-file="$dir/run/glusterd.pid" &
	glusterd=$!
	wait_until is_listening 24007
	eventually gluster volume list
}

# Points the harness at the first array or the second.
use_array() {
	mnt=$dir/array$1 devices=("$dir/disk$1"{a,b,c})
}

bricks_online() {
	[[ $(gluster volume status shared | grep -A1 '^Brick' | grep -c ' Y ') == "$1" ]]
}

# Writes, syncs and reads back numbered files until told to stop, and keeps the same in ./expected.
write_files() {
	local i
	for ((i = 0; ; i++)); do
		[[ ! -e stop ]] || return 0
		random_file "expected/$((i % 50))" $((RANDOM * 16))
		dd if="expected/$((i % 50))" of="volume/files/$((i % 50))" bs=128k conv=fsync status=none
		cmp "expected/$((i % 50))" "volume/files/$((i % 50))"
		echo >>written
	done
}

has_written() {
	(($(wc -l <written) >= $1))
}

is_healed() {
	gluster volume heal shared >/dev/null
	diff -rq expected array2/brick/files
}

one_array_stops() {
	local i
	for i in 1 2; do
		use_array $i
		mkdir "$mnt"
		mkfs.fivefs --quiet --size 256M "${devices[@]}"
		mount_array
	done
	start_glusterd
	gluster volume create shared replica 2 "$host:$dir"/array{1,2}/brick force
	gluster volume set shared storage.health-check-interval 1
	gluster volume start shared
	eventually bricks_online 2
	mkdir volume expected
	glusterfs --volfile-server=$host --volfile-id=shared --log-file="$dir/logs/client.log" \
		"$dir/volume"
	mkdir volume/files

	: >written
	write_files &
	writer=$!
	eventually has_written 40
	crash_array
	eventually has_written $(($(wc -l <written) + 30))
	eventually bricks_online 1 # a brick lingers for 30 seconds after it fails
	touch stop
	wait "$writer"
	diff -r expected volume/files

	mount_array
	expect_failure differ eval 'diff -rq expected array2/brick/files | sed "s/^Only/differ/" >&2'
	gluster volume start shared force
	eventually bricks_online 2
	eventually is_healed
	diff -r expected array1/brick/files

	umount volume
	gluster volume stop shared
	stop_server "$glusterd"
	for i in 1 2; do
		use_array $i
		eventually fivectl unmount "$mnt"
		fsck.fivefs -n "${devices[@]}"
	done
}

run_case "GlusterFS: a client carries on when one array dies, and it is healed" one_array_stops
finish
