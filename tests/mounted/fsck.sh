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
	fsck -t fivefs -n "$PWD/disk1" >said # it takes only absolute paths for devices
	grep -q clean said
	mv disk0 "$mnt"
	expect_fsck 8 'disk 0.*missing' disk1
	expect_fsck 0 clean --degraded disk1
}

# Runs the command that ends the advice of the one that is given, which must exit with STATUS.
follow_advice() {
	local wanted=$1 advice status=0
	shift
	advice=$("$@" 2>&1 | grep -o 'fsck.fivefs -y .*') || true
	[[ -n $advice ]] || die "line ${BASH_LINENO[0]}: no advice"
	eval "$advice" || status=$?
	expect_equal "$status" "$wanted"
}

advice_works_as_typed() {
	local odd=$'it\'s \e[31m 1'
	new_mirror
	unmount_array
	spoil disk1 needle
	mv disk1 "$odd"
	follow_advice 1 fsck.fivefs --data disk0 "$odd"
	expect_fsck 0 clean --data disk0 "$odd"

	mv disk0 "$mnt"
	expect_fsck 8 '-o degraded' "$odd"
	expect_fsck 0 clean -o ro,degraded "$odd"
	spoil "$odd" fivefsND
	expect_fsck 8 'connect that disk' -y -o degraded "$odd"
	follow_advice 1 fsck.fivefs -y --degraded "$odd"
	expect_fsck 0 clean --degraded "$odd"
}

# fsck(8) and systemd pass -a, -f and -y, and read the status as bits.
follows_fsck_8() {
	new_mirror
	unmount_array
	spoil disk0 fivefsND
	local status=0
	fsck -T -t fivefs -a -f "$PWD/disk1" || status=$?
	expect_equal "$status" 1
	status=0
	fsck.fivefs disk1 >/dev/full || status=$?
	expect_equal "$status" 8

	# It cannot end before its first line is read.
	mkfifo pipe
	exec 7<>pipe
	dd if=/dev/zero of=pipe bs=4k oflag=nonblock status=none 2>/dev/null || true
	status=0
	timeout --preserve-status 0.5 fsck.fivefs disk1 >pipe || status=$?
	exec 7>&-
	expect_equal "$status" 32
}

refuses_bad_input() {
	make_images 64M
	expect_fsck 8 'disk0 is not a member' -y disk0
	expect_fsck 8 nowhere nowhere
	expect_fsck 16 'name the devices'
	expect_fsck 16 'exclude each other' -n -y disk0
	expect_fsck 16 'not a size' --memory lots disk0
	expect_fsck 16 'not "rw"' -o rw disk0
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
run_case "advice works as it is typed" advice_works_as_typed
run_case "options and statuses are those of fsck(8)" follows_fsck_8
run_case "bad input is refused" refuses_bad_input
run_case "udev learns of a member" udev_learns_of_a_member
finish
