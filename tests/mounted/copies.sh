#!/bin/bash
# What people are told when files cannot have the copies that they asked for, or have lost them.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need jq sfdisk partx

# says PATTERN COMMAND...: it succeeds, and its output or its stderr matches.
says() {
	local pattern=$1 said
	shift
	said=$("$@" 2>&1) || die "line ${BASH_LINENO[0]}: '$*' failed: $said"
	grep -Eq -- "$pattern" <<<"$said" ||
		die "line ${BASH_LINENO[0]}: '$*' said '$said', not '$pattern'"
}

is_degraded() {
	local stats
	! stats=$(fivectl stats --json "$mnt") && jq -e '.state == "degraded"' <<<"$stats"
}

too_few_disks() {
	new_array 64M
	says 'warning: copies=2 needs 2 disks' fivectl config "$mnt" copies=2
	is_degraded
	expect_equal "$(fivectl config "$mnt" copies=1 2>&1 >/dev/null)" ''
	fivectl jobs --wait "$mnt"
	fivectl stats "$mnt"
}

too_little_room() {
	new_array 64M 64M
	mkdir "$mnt/films"
	fallocate -l 70M "$mnt/films/long"
	says 'warning: the new copies need about 70' fivectl set "$mnt/films" copies=2
	is_degraded
	fivectl jobs --wait "$mnt" || true
	is_degraded
	head -c 2M /dev/zero >"$mnt/new"
}

two_partitions() {
	make_images 136M 64M
	attach_loops --partscan
	local disk=${devices[0]} other=${devices[1]}
	printf 'size=66M\nsize=66M\n' | sfdisk --quiet --label dos --no-reread --no-tell-kernel "$disk"
	partx --update "$disk"
	devices=("${disk}p1" "${disk}p2")
	wait_until test -b "${devices[1]}"
	mkfs.fivefs --copies 2 "${devices[@]}" >summary
	says "p1 and ${disk}p2 are on the same physical disk" cat summary
	says 'would lose everything' cat summary
	mount_array
	head -c 2M /dev/urandom | tee data >"$mnt/file"
	says 'only 1 physical disk' fivectl stats "$mnt"
	fivectl add "$mnt" "$other"
	fivectl jobs --wait "$mnt"
	unmount_array
	devices=("$other")
	mount_array -o ro,degraded
	cmp data "$mnt/file"
}

layout_after_a_loss() {
	new_array 64M 64M 64M
	mkdir "$mnt/safe"
	fivectl set "$mnt" width=3 depth=64K
	fivectl set "$mnt/safe" copies=3
	head -c 384K /dev/urandom | tee "$mnt/striped" >"$mnt/safe/file"
	local hours
	hours=$(fivectl layout --json "$mnt/safe/file" | jq .mttdl_hours)
	fivectl layout --json "$mnt/striped" | jq -e '.lost_bytes == 0 and .mttdl_hours > 0'
	unmount_array
	unset 'devices[2]'
	mount_array -o degraded
	fivectl layout --json "$mnt/safe/file" | jq -e ".lost_bytes == 0 and .mttdl_hours < $hours / 100
		and .regions[0].copies_left == 2 and
		[.regions[0].extents[] | select(.available | not).disk] == [2]"
	says 'disk 2 are unavailable' fivectl layout "$mnt/safe/file"
	says 'damaged: 128(\.0)? KiB cannot be read' fivectl layout "$mnt/striped"
	truncate -s 64M spare
	fivectl replace --accept-loss "$mnt" 2 spare
	fivectl layout --json "$mnt/striped" | jq -e '.lost_bytes == 131072 and .mttdl_hours == 0'
	expect_equal "$(fivectl layout "$mnt/striped" | grep -c 'mean time')" 0
}

run_case "more copies than disks" too_few_disks
run_case "more copies than there is room for" too_little_room
run_case "two partitions of one disk" two_partitions
run_case "the layout of a file tells what it has lost" layout_after_a_loss
finish
