#!/bin/bash
# mount.fivefs finds an array's members from one of them, its UUID or its label.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need mount.fivefs sfdisk partx mkfs.ext4 e2fsck unshare nsenter choom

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
	expect_failure 'stays read-only' mount.fivefs disk0 "$mnt" -o remount,rw
}

mount_options() {
	findmnt -n -o OPTIONS "$mnt" | sed 's/,user_id.*//'
}

# Each option of mount(8), and those that it takes from the mount table for a remount.
generic_options() {
	make_array
	mount.fivefs disk0 "$mnt" -o nosymfollow,iversion,nomand,noatime,strictatime,nodiratime,lazytime \
		-o 'dirsync,user=someone,X-mount.mkdir,comment="a,b",_netdev,silent'
	expect_equal "$(mount_options)" rw,nodiratime,nosymfollow,dirsync,lazytime
	ln -s file "$mnt/link"
	expect_failure 'levels of symbolic' cat "$mnt/link"
	mount.fivefs none "$mnt" -o "remount,$(findmnt -n -o OPTIONS "$mnt"),symfollow,nodev,noatime"
	expect_equal "$(mount_options)" rw,nodev,noatime,nodiratime,dirsync,lazytime
	mount.fivefs none "$mnt" -o remount,atime
	expect_equal "$(mount_options)" rw,relatime,dirsync
	expect_failure 'unknown option' mount.fivefs none "$mnt" -o remount,sideways
	expect_failure 'unknown option' mount.fivefs none "$mnt" -o remount,bind
	expect_failure 'unknown option' mount.fivefs none "$mnt" -o remount,offset=4096
	mount.fivefs none "$mnt" -o remount,copies=2 2>&1 | grep 'fivectl config .* copies=2'
}

read_is_noted() {
	touch -a -d 2001-01-01 "$mnt/file"
	dd if="$mnt/file" of=/dev/null iflag=direct bs=4K status=none
	[[ $(stat --cached=never -c %x "$mnt/file") != 2001* ]]
}

the_daemon_follows_a_remount() {
	make_array
	mount.fivefs disk0 "$mnt"
	mount.fivefs disk0 "$mnt" -o remount,noatime
	expect_equal "$(status_of read_is_noted)" 1
	mount --internal-only -o remount,bind,strictatime none "$mnt"
	wait_until read_is_noted
	mount.fivefs disk0 "$mnt" -o remount,rw,sync
	echo kept >"$mnt/new"
	mkdir "$mnt/folder"
	crash_array
	mount_array
	expect_equal "$(<"$mnt/new") $(stat -c %F "$mnt/folder")" 'kept directory'
}

another_namespace() {
	make_array
	# shellcheck disable=SC2016 # for the inner shell
	without_arrays sh -c 'echo $$ >ready; exec sleep 60' &
	wait_until test -s ready
	mount.fivefs "$dir/disk0" "$mnt" -N "$(<ready)"
	expect_equal "$(nsenter --mount --target "$(<ready)" cat "$mnt/file") $(ls "$mnt")" 'found '
	expect_failure 'in use.*another namespace' mkfs.fivefs --force disk0
}

partitions_to_the_end() {
	make_images 72M 72M
	attach_loops --partscan
	local i
	for i in 0 1; do
		echo 'start=2048' | sfdisk --quiet --label dos --no-reread --no-tell-kernel "${devices[i]}"
		partx --update "${devices[i]}"
		devices[i]+=p1
		wait_until test -b "${devices[i]}"
	done
	mkfs.fivefs --quiet --label "${dir##*/}" "${devices[@]}"
	expect_failure 'not a member' fivefs_id "${devices[0]%p1}"
	mount.fivefs "LABEL=${dir##*/}" "$mnt"
	check_array
}

former_member_holds_ext4() {
	make_array
	cp --sparse=always disk1 former
	mkfs.ext4 -q -F -E nodiscard former
	mounts_by "LABEL=$label" -o "scan=$dir"
}

# e2fsck is what fsck(8) runs on a device that libblkid does not know.
ext4_stays_dead() {
	make_images 200M 300M 200M
	mkfs.ext4 -q -b 1024 disk0
	mkfs.ext4 -q -b 4096 disk1
	mkfs.ext4 -q -b 2048 disk2
	mkfs.fivefs --quiet --force disk0 disk1
	fivefs disk0 disk1 "$mnt"
	fivectl add --force "$mnt" disk2
	unmount_array
	local disk before
	before=$(fingerprint "${devices[@]}")
	for disk in "${devices[@]}"; do
		expect_equal "$(status_of e2fsck -y "$disk")" 8
	done
	expect_equal "$(fingerprint "${devices[@]}")" "$before"
}

write_protected() {
	make_array
	attach_loops --read-only
	mount.fivefs "${devices[0]}" "$mnt" -o rw 2>&1 | grep 'mounting read-only: .*write-protected'
	expect_equal "$(<"$mnt/file") $(mount_options)" 'found ro,relatime'
}

# A loop device is made to look like one.
zoned_disk() {
	make_images 64M
	attach_loops
	echo host-managed >zoned
	# shellcheck disable=SC2016 # for the inner shell
	expect_failure 'host-managed SMR' without_arrays sh -c \
		'mount --bind zoned "/sys/block/${1##*/}/queue/zoned" && mkfs.fivefs "$1"' - "${devices[0]}"
}

below_another_mount() {
	make_array
	mkdir upper
	echo "tmpfs $dir/upper tmpfs defaults 0 0" >fstab
	export LIBMOUNT_FSTAB=$dir/fstab
	mnt=$dir/upper/array
	mkdir "$mnt"
	expect_failure 'upper is not mounted' mount.fivefs disk0 "$mnt" -o wait=1ms
	mkdir ready
	mount -t tmpfs tmpfs ready
	mkdir ready/array
	(sleep 0.2 && mount --bind ready upper) &
	mounts_by disk0 -o wait=60
}

keeps_a_chosen_oom_score() {
	make_array
	choom -n 300 -- mount.fivefs disk0 "$mnt"
	expect_equal "$(<"/proc/$(daemon_pid)/oom_score_adj")" 300
}

run_case "block devices by member, UUID and label" block_devices
run_case "image files by directory and by list" image_files
run_case "waiting for a member that comes late" late_member
run_case "exit statuses, and fake and sloppy mounts" statuses
run_case "mounting again, as mount -a does, changes nothing" mounted_twice
run_case "remounting read-only and back" remounts
run_case "the options that every file system has" generic_options
run_case "the daemon follows a remount" the_daemon_follows_a_remount
run_case "mounting in another namespace" another_namespace
run_case "partitions that reach their disks' ends" partitions_to_the_end
run_case "a former member that holds ext4 is ignored" former_member_holds_ext4
run_case "e2fsck finds nothing of an ext4 that was wiped" ext4_stays_dead
run_case "write-protected disks mount read-only" write_protected
run_case "a host-managed SMR disk is refused" zoned_disk
run_case "waiting for the mount above" below_another_mount
run_case "a chosen OOM score is kept" keeps_a_chosen_oom_score
finish
