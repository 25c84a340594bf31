#!/bin/bash
# Data moves, disks come and go, and programs notice nothing.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need jq tar

# stats_say FILTER: true also of a degraded array, for which fivectl exits with 3.
stats_say() {
	{ fivectl stats --json "$mnt" || (($? == 3)); } | jq -e "$1" >/dev/null
}

# fill COUNT SIZE: the same files in $dir/source and in the array.
fill() {
	local i
	mkdir -p source/below
	for ((i = 0; i < $1; i++)); do
		random_file "source/below/$i" "$2"
	done
	random_file source/large 12M
	cp -a source "$mnt"
	fivectl sync "$mnt"
}

expect_intact() {
	diff -r source "$mnt/source"
}

new_mirrored_array() {
	make_images "$@"
	mkfs.fivefs --quiet --copies 2 "${devices[@]}"
	mount_array
}

# without N: leaves a disk out of $devices.
without() {
	devices=("${devices[@]:0:$1}" "${devices[@]:$1+1}")
}

tar_while_data_moves() {
	new_array 128M 128M 128M
	fill 20 300k
	find "$mnt/source" -printf '%i %T@ %C@ %p\n' >before
	tar -C "$mnt" -cf expected.tar source
	remount_array
	for width in 1 3 2 1; do
		fivectl set "$mnt" "width=$width" depth=16k
		fivectl restripe "$mnt"
	done &
	local mover=$!
	while kill -0 "$mover" 2>/dev/null; do
		tar -C "$mnt" -cf - source | cmp - expected.tar
		find "$mnt/source" -type f -exec dd if={} iflag=nocache count=0 status=none ';'
	done
	wait "$mover"
	stats_say '.moved_bytes > 40e6'
	remount_array
	find "$mnt/source" -printf '%i %T@ %C@ %p\n' | cmp - before
	check_array
}

removal_outlives_interrupt_remount_and_crash() {
	new_array 128M 128M 128M
	fill 20 300k
	fivectl config "$mnt" move-rate=256k
	local status=0
	env --default-signal=INT fivectl remove "$mnt" 1 2>said &
	wait_until stats_say '.disks[1].state == "draining"'
	kill -INT $!
	wait $! || status=$?
	expect_equal "$status" 130
	grep -q 'still .* in the background' said
	remount_array
	stats_say '.disks[1].state == "draining"'
	crash_array
	mount_array
	fivectl config "$mnt" move-rate=default
	wait_until stats_say '[.disks[].id] == [0, 2]'
	without 1
	remount_array
	expect_intact
	check_array
}

a_disk_whose_path_is_gone() {
	new_mirrored_array 128M 128M 128M 128M
	fill 20 300k
	unmount_array
	rm disk0
	without 0
	mount_array -o degraded
	stats_say '.state == "degraded" and .disks[0].state == "missing"'
	{ fivectl stats "$mnt" || true; } | tr -s ' \n' ' ' | grep -q 'fivectl replace'
	truncate -s 128M new
	fivectl replace "$mnt" 0 new
	stats_say '.state == "healthy"'
	unmount_array
	rm disk1
	devices=("$dir"/{disk2,disk3,new})
	mount_array -o degraded
	fivectl remove "$mnt" 1
	remount_array
	expect_intact
	check_array
}

restoring_what_one_copy_lost() {
	new_array 128M 128M 128M
	fivectl set "$mnt" width=1
	fill 40 600k
	unmount_array
	without 2
	mount_array -o degraded
	(cd "$mnt" && find source -type f ! -exec cmp -s {} "$dir/{}" ';' -print) | sort >unreadable
	[[ -s unreadable ]]
	fivectl damaged --null "$mnt" | tr '\0' '\n' | sort | cmp - unreadable
	expect_failure 'only copy of.*--accept-loss' fivectl remove "$mnt" 2
	fivectl remove --accept-loss "$mnt" 2
	fivectl damaged --null "$mnt" | tr '\0' '\n' | sort | cmp - unreadable
	xargs -I{} cp {} "$mnt/{}" <unreadable
	expect_equal "$(fivectl damaged --json "$mnt" | jq '.files | length')" 0
	remount_array
	expect_intact
	check_array
}

the_way_out_of_a_split_brain() {
	new_mirrored_array 128M 128M
	fill 4 300k
	unmount_array
	local half
	for half in disk0 disk1; do
		fivefs -o degraded "$half" "$mnt"
		echo "$half" >"$mnt/winner"
		unmount_array
	done
	expect_failure 'split brain' mount_array
	fivefs -o degraded disk1 "$mnt"
	expect_failure 'disk 0 of this array.*--force' fivectl replace "$mnt" 0 disk0
	fivectl replace --force "$mnt" 0 disk0
	fivectl jobs --wait "$mnt"
	check_array
	fivefs -o degraded disk0 "$mnt"
	expect_equal "$(<"$mnt/winner")" disk1
	expect_intact
}

a_returning_disk_catches_up() {
	new_mirrored_array 128M 128M
	fill 4 300k
	unmount_array
	fivefs -o degraded disk0 "$mnt"
	random_file source/new 1M
	dd if=source/new of=source/large bs=1M seek=3 conv=notrunc status=none
	dd if=source/new of="$mnt/source/large" bs=1M seek=3 conv=notrunc status=none
	cp source/new "$mnt/source"
	remount_array
	wait_until stats_say '.state == "healthy"'
	fivectl jobs --wait "$mnt"
	check_array
	fivefs -o degraded disk1 "$mnt"
	expect_intact
}

adding_and_growing() {
	new_array 128M
	fill 20 300k
	truncate -s 128M new
	echo precious | dd of=new bs=4k seek=1 conv=notrunc status=none
	local before
	before=$(fingerprint new)
	expect_failure 'new holds.*--force' fivectl add "$mnt" new
	expect_equal "$(fingerprint new)" "$before"
	expect_failure 'disk 0 of this array already' fivectl add --force "$mnt" disk0
	fivectl add --force "$mnt" new
	stats_say '.moved_bytes > 3e6'
	before=$(available_bytes)
	truncate -s 256M new
	fivectl grow "$mnt"
	(($(available_bytes) > before + 110 * 1024 * 1024))
	devices+=("$dir/new")
	remount_array
	expect_intact
	check_array
}

run_case "tar sees no change while data moves" tar_while_data_moves
run_case "a removal outlives Ctrl-C, a remount and a crash" removal_outlives_interrupt_remount_and_crash
run_case "replace and remove take the id of a disk whose path is gone" a_disk_whose_path_is_gone
run_case "with one copy, damaged lists what to restore" restoring_what_one_copy_lost
run_case "the way out of a split brain" the_way_out_of_a_split_brain
run_case "a disk that returns catches up" a_returning_disk_catches_up
run_case "a disk is added, and grows" adding_and_growing
finish
