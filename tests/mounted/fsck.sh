#!/bin/bash
# fsck.fivefs as a user meets it: its statuses, its words, and how it finds the disks.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"

# expect_fsck STATUS PATTERN ARGUMENT...
expect_fsck() {
	local wanted=$1 pattern=$2 said status=0
	shift 2
	said=$(fsck.fivefs "$@" 2>&1) || status=$?
	if ((status != wanted)) || ! grep -Eqz -- "$pattern" <<<"$said"; then
		die "line ${BASH_LINENO[0]}: status $status, and not $wanted with '$pattern': $said"
	fi
}

# spoil IMAGE TEXT: damages each place that holds the text.
spoil() {
	local offset offsets
	offsets=$(grep -obaF -- "$2" "$1" | cut -d: -f1)
	for offset in $offsets; do
		printf '#' | dd of="$1" bs=1 seek="$offset" conv=notrunc status=none
	done
}

new_mirror() {
	make_images 64M 64M
	mkfs.fivefs --quiet --copies 2 "${devices[@]}"
	mount_array
	{ head -c 50000 /dev/zero && echo needle; } >data
	cp data "$mnt/file"
}

a_crash_is_clean() {
	new_mirror
	expect_fsck 8 'disk0.*in use' "${devices[@]}"
	sync "$mnt/file"
	crash_array
	local before
	before=$(fingerprint "${devices[@]}")
	expect_fsck 0 '1 file and 1 directory.*clean' -n "${devices[@]}"
	expect_fsck 0 'data: .*verified' -y --data --progress "${devices[@]}"
	expect_equal "$(fingerprint "${devices[@]}")" "$before"
}

repairs_from_the_other_copy() {
	new_mirror
	unmount_array
	spoil disk0 fivefsND
	spoil disk1 needle
	expect_fsck 4 'tree node.*nothing was written' "${devices[@]}"
	expect_fsck 1 '\(/file\).*repaired' -p --data "${devices[@]}"
	expect_fsck 0 clean --data "${devices[@]}"
	devices=(disk1)
	mount_array -o ro,degraded
	cmp data "$mnt/file"
}

only_y_gives_up() {
	new_mirror
	unmount_array
	spoil disk0 fivefsND
	spoil disk1 fivefsND
	expect_fsck 4 'nothing was written.*-y' -p "${devices[@]}"
	expect_fsck 1 'repair: giving up' -y "${devices[@]}"
	mount_array
	cp data "$mnt/again"
	check_array
}

finds_the_members() {
	new_mirror
	unmount_array
	expect_fsck 0 clean disk1
	fsck -t fivefs -n disk1
	mv disk0 "$mnt"
	expect_fsck 8 'disk 0.*missing' disk1
	expect_fsck 0 clean --degraded disk1
}

refuses_bad_input() {
	make_images 64M
	expect_fsck 8 'disk0 is not a member' -y disk0
	expect_fsck 8 nowhere nowhere
	expect_fsck 16 'name the devices'
	expect_fsck 16 'exclude each other' -n -y disk0
	expect_fsck 16 'not a size' --memory lots disk0
	cmp -n $((64 << 20)) disk0 /dev/zero
}

udev_learns_of_a_member() {
	mkfs.fivefs --size 64M --label 'my tank' disk0 >made
	fivefs_id disk0 >properties
	grep -qx ID_FS_TYPE=fivefs properties
	grep -qxF "ID_FS_$(grep ^UUID= made)" properties
	grep -qxF 'ID_FS_LABEL_ENC=my\x20tank' properties
	truncate -s 64M blank
	expect_failure blank fivefs_id blank
}

run_case "an array that crashed is clean, and is not written to" a_crash_is_clean
run_case "nodes and data are repaired from the other copy" repairs_from_the_other_copy
run_case "only -y gives anything up" only_y_gives_up
run_case "one member leads to the others" finds_the_members
run_case "bad input is refused" refuses_bad_input
run_case "udev learns of a member" udev_learns_of_a_member
finish
