#!/bin/bash
# A first day's use: twelve blank disks, real files, and the shapes that they get.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need jq make cc

twelve_blank_devices() {
	local headers=/usr/include/linux goal=build/obj/src/base/error.o
	if ((${FIVEFS_SOAK:-0})); then
		headers=/usr/include goal=all
	fi
	make_images 256M{,,,,,,,,,,,}
	attach_loops
	mount_array 2>said
	grep -q 'all 12 devices were blank' said
	cp -a "$headers" "$mnt/headers"
	mkdir "$mnt/project"
	cp -a "$project"/{Makefile,src,include,tests} "$mnt/project"

	mapfile -t devices < <(printf '%s\n' "${devices[@]}" | tac)
	remount_array 2>said
	expect_equal "$(<said)" ""
	diff -r --no-dereference "$headers" "$mnt/headers"
	env -i PATH="$PATH" make -s -C "$mnt/project" "$goal"
	env -i PATH="$PATH" make -q -C "$mnt/project" "$goal"
	check_array
}

shapes_without_hints() {
	new_array 256M{,,,,,,,,,,,}
	random_file large 200M
	dd if=large of="$mnt/large" bs=128K status=none
	random_file "$mnt/small" 100K
	fivectl layout --json "$mnt/large" | jq -c '[.regions[].width]' | tee widths
	jq -e 'length <= 24 and max >= 8' widths
	fivectl layout --json "$mnt/small" | jq -e '[.regions[].extents[].disk] | unique | length == 1'
	remount_array
	cmp large "$mnt/large"
}

# holds_data SIZE...
holds_data() {
	make_images "$@"
	((${#devices[@]} != 2)) || attach_loops --sector-size 4096
	mount_array
	random_file data 5000001
	cp data "$mnt"
	remount_array
	cmp data "$mnt/data"
	check_array
}

made_by_mkfs() {
	devices=("$dir/a" "$dir/b")
	mkfs.fivefs --size 0.125GiB --label photos -o Placement=HB "${devices[@]}" >said
	grep -q 'Losing one disk would lose part' said
	expect_equal "$(stat -c '%s %a' a)" "134217728 600"
	mount_array
	fivectl config "$mnt" | grep -Eq 'placement.*hb'
	unmount_array
	mkfs.fivefs --force --copies 2 "${devices[@]}" >said
	grep -q 'would lose nothing' said
}

help_and_version() {
	local program
	for program in fivefs mkfs.fivefs mount.fivefs; do
		[[ $("$program" --help) == "usage: $program "* ]]
		[[ $("$program" --version) == "$program "[0-9]* ]]
	done
}

run_case "twelve blank devices take real files, in any order" twelve_blank_devices
run_case "large files are striped and small ones are not" shapes_without_hints
run_case "one disk of the least size" holds_data 64M
run_case "disks with 4 KiB sectors" holds_data 64M 100M
run_case "very unequal disks" holds_data 64M 1G 4T
run_case "mkfs makes images and says what a lost disk costs" made_by_mkfs
run_case "help and version" help_and_version
finish
