#!/bin/bash
# Members are known by their labels: strangers, clones and split brains are named.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"

new_mirror() {
	make_images 64M 64M
	mkfs.fivefs --copies 2 "${devices[@]}"
	mount_array
	echo first >"$mnt/file"
	unmount_array
}

# refused PATTERN DEVICE...
refused() {
	local pattern=$1 before
	shift
	before=$(fingerprint "$@")
	expect_failure "$pattern" fivefs "$@" "$mnt"
	expect_equal "$(fingerprint "$@")" "$before"
}

names_swap() {
	new_array 64M 128M
	random_file data 20M
	cp data "$mnt"
	unmount_array
	mv disk0 spare && mv disk1 disk0 && mv spare disk1
	mount_array
	cmp data "$mnt/data"
}

stranger_takes_a_name() {
	new_array 64M 64M 64M
	unmount_array
	rm disk1
	mkfs.fivefs --size 64M disk1 other
	refused 'disk1.*another array' "${devices[@]}"
}

clone_beside_its_original() {
	new_mirror
	cp --sparse=always disk1 clone
	refused 'clone.*(copy|clone)|(copy|clone).*clone' disk0 disk1 clone
}

old_clone_in_its_place() {
	new_mirror
	cp --sparse=always disk1 clone
	mount_array
	echo second >"$mnt/file"
	unmount_array
	refused 'clone is an old copy' disk0 clone
	mount_array
	expect_equal "$(<"$mnt/file")" second
}

split_brain() {
	new_mirror
	local half
	for half in disk0 disk1; do
		fivefs -o degraded "$half" "$mnt"
		echo "$half" >"$mnt/file"
		unmount_array
	done
	refused 'disk0.*disk1|disk1.*disk0' disk0 disk1
	fivefs -o degraded disk1 "$mnt"
	expect_equal "$(<"$mnt/file")" disk1
	fivectl replace --force "$mnt" 0 disk0
	fivectl jobs --wait "$mnt"
	fivectl stats "$mnt"
	check_array
	fivefs -o ro,degraded disk0 "$mnt"
	expect_equal "$(<"$mnt/file")" disk1
}

run_case "device names swap" names_swap
run_case "another array's disk takes a member's name" stranger_takes_a_name
run_case "a clone is offered with its original" clone_beside_its_original
run_case "an old clone is offered in its original's place" old_clone_in_its_place
run_case "both halves of a mirror were written alone" split_brain
finish
