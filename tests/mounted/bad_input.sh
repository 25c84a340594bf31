#!/bin/bash
# Bad input to fivefs and mkfs.fivefs: a message that names the cause, and not one byte written.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need mkfs.ext4 blkid

# refused PATTERN COMMAND...
refused() {
	local before
	before=$(fingerprint "$dir"/disk*)
	expect_failure "$@"
	expect_equal "$(fingerprint "$dir"/disk*)" "$before"
	expect_equal "$(findmnt -n "$mnt" || true)" ""
}

refused_by_both() {
	local pattern=$1
	shift
	refused "$pattern" fivefs "$@" "$mnt"
	refused "$pattern" mkfs.fivefs "$@"
}

another_file_system() {
	make_images 64M 64M
	mkfs.ext4 -q disk1
	refused_by_both 'disk1 holds .*ext4.*--force' disk0 disk1
	mkfs.fivefs --force disk0 disk1
	expect_equal "$(blkid -p -o value -s TYPE disk1 || true)" ""
	mount_array
}

unknown_data() {
	local offset
	for offset in 0 $((4 * 2 ** 20 - 1)) $((60 * 2 ** 20)) $((64 * 2 ** 20 - 1)); do
		rm -f disk*
		make_images 64M 64M
		printf x | dd of=disk1 bs=1 seek="$offset" conv=notrunc status=none
		refused_by_both 'disk1 holds' disk0 disk1
	done
}

mixed_with_members() {
	make_images 64M 64M 64M 64M 64M
	mkfs.fivefs disk0 disk1
	mkfs.fivefs disk2 disk3
	refused 'disk2.*another array' fivefs disk0 disk1 disk2 "$mnt"
	refused 'disk4' fivefs disk4 disk0 disk1 "$mnt"
	refused 'disk2 holds .*fivefs' mkfs.fivefs disk4 disk2
}

named_twice() {
	make_images 64M 64M
	ln -s disk0 link
	refused_by_both 'disk0.*(twice|same)' disk0 disk1 disk0
	refused_by_both 'link.*(twice|same)|(twice|same).*link' disk0 disk1 link
}

missing_member() {
	make_images 64M 64M 64M
	mkfs.fivefs "${devices[@]}"
	refused 'disk2.*degraded' fivefs disk0 disk1 "$mnt"
	refused_by_both 'nowhere.*(No such file|does not exist)' disk0 disk1 nowhere
}

in_use() {
	make_images 64M 64M
	mkfs.ext4 -q disk1
	local loop
	loop=$(losetup --find --show disk1)
	mkdir other
	fivefs disk0 other
	expect_failure 'disk0.*in use' fivefs disk0 "$mnt"
	expect_failure 'disk0.*in use' mkfs.fivefs --force disk0
	echo still >other/works
	umount other
	mount -o ro "$loop" other
	refused "$loop.*in use" mkfs.fivefs --force "$loop"
}

too_small() {
	make_images 64M $((64 * 2 ** 20 - 4096))
	refused_by_both 'disk1 is too small' disk0 disk1
	refused 'too small' mkfs.fivefs --size 63M disk0 new
	[[ ! -e new ]]
}

not_a_disk() {
	make_images 64M
	mkfifo fifo
	refused_by_both fifo disk0 fifo
	refused_by_both '/dev/null' disk0 /dev/null
}

bad_mount_point() {
	make_images 64M 64M
	refused 'nowhere does not exist' fivefs disk0 disk1 nowhere
	refused 'disk1 is not a directory' fivefs disk0 disk1
	refused 'mount point' fivefs disk0
}

bad_options() {
	make_images 64M 64M
	refused "unknown option 'sideways'" mount_array -o noatime,sideways
	refused 'ro takes no value' mount_array -o ro=0
	refused 'frobnicate' mount_array --frobnicate
	refused_by_both 'placement.*vanilla' -o placement=anywhere disk0 disk1
	refused_by_both 'copies' -o copies=4 disk0 disk1
	refused_by_both '3 copies' -o copies=3 disk0 disk1
	refused 'not a size' mkfs.fivefs --size big disk0
	refused 'too long' mkfs.fivefs --label "$(printf %064d 0)" disk0
	refused_by_both 'at most 255' disk{0..255}
}

never_formats_for_mount() {
	make_images 64M 64M
	local option
	for option in rw ro degraded; do
		refused 'disk0' mount_array -o "$option"
	done
}

failed_mkfs_leaves_no_image() {
	make_images 64M
	mkfs.ext4 -q disk0
	refused 'disk0 holds' mkfs.fivefs --size 64M new disk0
	[[ ! -e new ]]
}

unknown_feature() {
	make_images 64M 64M
	mkfs.fivefs "${devices[@]}"
	future_label read-only "${devices[@]}"
	refused 'disk[01].*feature' mount_array
	mount_array -o ro
	unmount_array
	future_label incompatible "${devices[@]}"
	refused 'disk[01].*feature' mount_array -o ro
}

run_case "a disk with another file system" another_file_system
run_case "a disk with unknown data" unknown_data
run_case "another array's member, or a blank among members" mixed_with_members
run_case "one disk named twice" named_twice
run_case "a missing member" missing_member
run_case "a disk in use" in_use
run_case "a disk too small" too_small
run_case "something that is no disk" not_a_disk
run_case "a bad mount point" bad_mount_point
run_case "unknown options and bad values" bad_options
run_case "rw, ro and degraded never format" never_formats_for_mount
run_case "a failed mkfs leaves no image behind" failed_mkfs_leaves_no_image
run_case "an unknown feature flag" unknown_feature
finish
