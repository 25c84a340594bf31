#!/bin/bash
# Real devices that leave and return, a full host, and a daemon that is paused.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need jq

stats() {
	{ fivectl stats --json "$mnt" || true; } | jq -rc "$1"
}

disk_is() {
	[[ $(stats ".disks[$1].state") == "$2" ]]
}

is_healthy() {
	fivectl stats "$mnt" >/dev/null
}

has_left() {
	! disk_is "$1" online
}

a_disk_returns_under_another_name() {
	make_images 64M 64M
	attach_loops
	mkfs.fivefs --quiet --copies 2 "${devices[@]}"
	mount_array
	random_file "$mnt/before" 4M
	fivectl sync "$mnt"
	cp --sparse=always disk1 moved
	truncate -s 0 disk1
	losetup --set-capacity "${devices[1]}"
	random_file "$mnt/during" 4M
	fivectl sync "$mnt"
	wait_until has_left 1
	local sum
	sum=$(cat "$mnt"/{before,during} | cksum)

	devices[1]=$(losetup --find --show "$dir/moved")
	fivectl online "${devices[1]}"
	wait_until is_healthy
	fivectl online "$mnt" "${devices[1]}" | grep 'Disk 1 is online'
	unmount_array
	fivectl online --if-mounted "${devices[1]}"
	expect_failure 'not mounted' fivectl online "${devices[1]}"
	fivefs -o ro,degraded "${devices[1]}" "$mnt"
	expect_equal "$(cat "$mnt"/{before,during} | cksum)" "$sum"
}

online_takes_only_members() {
	new_array 64M 64M
	truncate -s 64M blank stranger
	mkfs.fivefs --quiet stranger
	fivectl sync "$mnt"
	cp --sparse=always disk1 clone
	expect_failure 'not a member' fivectl online blank
	expect_failure 'not a member' fivectl online "$mnt" stranger
	expect_failure 'is a copy of disk 1' fivectl online clone
	expect_failure 'No such file' fivectl online "$mnt" nothing
	is_healthy
}

clear_resets_error_counts() {
	make_images 64M 64M
	mkfs.fivefs --quiet --copies 2 "${devices[@]}"
	mount_array
	random_file "$mnt/file" 1M
	fivectl sync "$mnt"
	local disk offset block=0
	while read -r disk offset; do
		dd if=/dev/urandom of="disk$disk" bs=4k seek=$((offset / 4096 + block++)) count=1 \
			conv=notrunc,fsync status=none
	done < <(fivectl layout --json "$mnt/file" | jq -r '.regions[0].extents[] | "\(.disk) \(.offset)"')
	fivectl scrub "$mnt"
	expect_equal "$(stats '[.disks[].checksum_errors]')" '[1,1]'
	fivectl clear "$mnt" 0
	expect_equal "$(stats '[.disks[].checksum_errors]')" '[0,1]'
	fivectl clear "$mnt"
	remount_array
	expect_equal "$(stats '[.disks[].checksum_errors]')" '[0,0]'
	expect_failure 'no disk 7' fivectl clear "$mnt" 7
}

a_full_host_is_no_fault_of_the_disk() {
	mkdir host
	mount -t tmpfs -o size=40M tmpfs host
	truncate -s 128M disk0 host/disk1
	devices=("$dir/disk0" "$dir/host/disk1")
	mkfs.fivefs --quiet --copies 2 "${devices[@]}"
	mount_array
	random_file host/ballast 30M
	random_file "$mnt/file" 16M
	fivectl sync "$mnt"
	disk_is 1 refusing
	expect_equal "$(stats '.problems[0].condition | test("it lies on is full")')" true
	rm host/ballast
	wait_until is_healthy
	expect_equal "$(stats '.disks[1].write_errors')" 0
	check_array
}

a_pause_longer_than_the_timeout_fails_no_disk() {
	new_array 256M 256M
	fivectl config "$mnt" disk-timeout=2
	dd if=/dev/zero of="$mnt/file" bs=1M count=200 oflag=dsync status=none &
	wait_until test -s "$mnt/file"
	kill -STOP "$(daemon_pid)"
	sleep 4.5
	kill -CONT "$(daemon_pid)"
	wait $!
	expect_equal "$(fivectl jobs --json "$mnt" | jq -c '[.jobs[].kind]')" '[]'
	is_healthy
}

run_case "a disk returns under another name" a_disk_returns_under_another_name
run_case "online takes only members" online_takes_only_members
run_case "clear resets error counts" clear_resets_error_counts
run_case "a full host is no fault of the disk" a_full_host_is_no_fault_of_the_disk
run_case "a pause longer than the time-out fails no disk" a_pause_longer_than_the_timeout_fails_no_disk
finish
