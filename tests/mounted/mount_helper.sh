#!/bin/bash
# mount.fivefs finds an array's members from one of them, its UUID or its label.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need mount.fivefs

# Sets $uuid and $label. With an argument the members are loop devices.
make_array() {
	make_images 64M 64M 64M
	(($# == 0)) || attach_loops
	label=${dir##*/}
	uuid=$(mkfs.fivefs --label "$label" "${devices[@]}" | sed -n 's/^UUID=//p')
	mount_array
	echo found >"$mnt/file"
	unmount_array
}

mounts_by() {
	mount.fivefs "$1" "$mnt" "${@:2}"
	expect_equal "$(<"$mnt/file")" found
	unmount_array
}

block_devices() {
	make_array on-loops
	mounts_by "${devices[1]}"
	mounts_by "UUID=$uuid" -n -o rw,nofail,_netdev
	mounts_by "label=$label" -t fivefs
}

image_files() {
	make_array
	mkfs.fivefs --size 64M neighbour
	mounts_by disk2
	mounts_by "LABEL=$label" -o "scan=$dir"
	cp --sparse=always disk1 backup
	expect_failure backup mount.fivefs disk0 "$mnt"
	mounts_by disk0 -o device=disk1,device=disk2
}

late_member() {
	make_array
	mkdir away
	mv disk1 away
	expect_failure 'disk1.*degraded' mount.fivefs disk0 "$mnt" -o wait=1
	(sleep 0.5 && mv away/disk1 .) &
	mounts_by disk0 -o wait=60
}

status_of() {
	local status=0
	"$@" >&2 || status=$?
	echo "$status"
}

statuses() {
	make_array
	truncate -s 64M blank
	expect_equal "$(status_of mount.fivefs disk0)" 1
	expect_equal "$(status_of mount.fivefs LABEL="no-$label" "$mnt")" 32
	expect_equal "$(status_of mount.fivefs disk0 "$mnt" -o sideways)" 32
	expect_equal "$(status_of mount.fivefs blank "$mnt")" 32
	cmp -n 64M blank /dev/zero
	mounts_by disk0 -s -o sideways
	expect_equal "$(mount.fivefs disk0 "$mnt" -fv | grep -c '^member: ')" 3
	expect_equal "$(findmnt -n "$mnt" || true)" ""
}

mounted_twice() {
	make_array
	mount.fivefs disk0 "$mnt"
	mount.fivefs disk0 "$mnt"
	expect_equal "$(findmnt -n "$mnt" | wc -l)" 1
}

remounts() {
	make_array
	mount.fivefs disk0 "$mnt"
	mount.fivefs disk0 "$mnt" -o remount,ro
	expect_failure 'Read-only' touch "$mnt/new"
	mount.fivefs disk0 "$mnt" -o remount,rw
	touch "$mnt/new"
	remount_array -o ro
	expect_failure 'opened read-only' mount.fivefs disk0 "$mnt" -o remount,rw
}

run_case "block devices by member, UUID and label" block_devices
run_case "image files by directory and by list" image_files
run_case "waiting for a member that comes late" late_member
run_case "exit statuses, and fake and sloppy mounts" statuses
run_case "mounting again, as mount -a does, changes nothing" mounted_twice
run_case "remounting read-only and back" remounts
finish
