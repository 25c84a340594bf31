#!/bin/bash
# Starting, watching and steering jobs through fivectl.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need jq script

status_of() {
	"$@" >&2 && echo 0 || echo $?
}

job_states() {
	fivectl jobs --json "$mnt" | jq -r '[.jobs[].state] | join(" ")'
}

last_job_is() {
	[[ $(job_states) == *"$1" ]]
}

widths() {
	fivectl layout --json "$1" | jq -c '[.regions[].width] | unique'
}

# An array with a file whose hints call for another shape.
misshapen_array() {
	new_array 128M 128M 128M
	fivectl config "$mnt" migration=off >/dev/null
	fivectl set "$mnt" width=1
	random_file data 24M
	cp data "$mnt/file"
	fivectl sync "$mnt"
	fivectl set "$mnt/file" width=3
}

dry_runs_change_nothing() {
	misshapen_array
	local command
	for command in cool compact rebalance 'rebalance --by heat' 'rebalance --by sort-partition'; do
		# shellcheck disable=SC2086 # a command with its options
		fivectl $command --dry-run --json "$mnt" | jq -e '.move_count == (.moves | length)'
	done
	expect_failure 'space, heat or' fivectl rebalance --by weight "$mnt"
	fivectl restripe --dry-run --json "$mnt/file" | jq -e '.moves[0].path == "file" and .cost_ms > 0'
	expect_equal "$(widths "$mnt/file") $(job_states)" "[1] "
	fivectl restripe --json "$mnt/file" | jq -e '.state == "done"'
	expect_equal "$(widths "$mnt/file")" "[3]"
	fivectl stats --json "$mnt" | jq -e '.moved_bytes >= 24 * 1024 * 1024'
	cmp data "$mnt/file"
}

an_interrupt_leaves_the_job_running() {
	misshapen_array
	fivectl config "$mnt" move-rate=1M >/dev/null
	env --default-signal=INT fivectl restripe "$mnt/file" 2>said &
	local client=$! status=0 job
	wait_until last_job_is running
	kill -INT $client
	wait $client || status=$?
	expect_equal $status 130
	job=$(sed -n 's/.*job \([0-9]*\) .* is still running in the background.*/\1/p' said)
	grep -F "fivectl cancel $mnt $job" said

	fivectl pause "$mnt" "$job"
	wait_until last_job_is paused
	fivectl resume "$mnt" "$job"
	wait_until last_job_is running
	script -qec "fivectl jobs --wait $mnt $job" --flush drawn >/dev/null &
	wait_until grep -qsE 'restripe [#.]{16} +[0-9]+% ' drawn
	fivectl config "$mnt" move-rate=default >/dev/null
	wait $!
	expect_equal "$(widths "$mnt/file")" "[3]"
	cmp data "$mnt/file"
	check_array
}

cancelling() {
	misshapen_array
	fivectl pause "$mnt" | grep 'All background work is paused'
	local job
	job=$(fivectl restripe --background --json "$mnt/file" | jq .id)
	fivectl cancel --json "$mnt" "$job" | jq -e '.jobs[0].state == "cancelled"'
	expect_failure cancelled fivectl jobs --wait "$mnt" "$job"
	expect_failure 'no job 999' fivectl jobs "$mnt" 999
	expect_failure '999' fivectl cancel "$mnt" 999
	expect_equal "$(widths "$mnt/file")" "[1]"
}

disks_come_and_go() {
	new_array 64M 64M
	fivectl config "$mnt" copies=2 >/dev/null
	random_file data 8M
	cp data "$mnt/file"
	truncate -s 64M added replacement
	echo something | dd of=added conv=notrunc status=none
	expect_failure 'force' fivectl add "$mnt" added
	fivectl add --force "$mnt" added
	fivectl replace "$mnt" disk0 replacement
	fivectl remove "$mnt" 1
	truncate -s 128M added
	fivectl grow "$mnt" added
	expect_equal "$(fivectl stats --json "$mnt" | jq -r '[.disks[] | .path, .size] | join(" ")')" \
		"$dir/added 134217728 $dir/replacement 67108864"
	devices=("$dir/added" "$dir/replacement")
	remount_array -o rw
	cmp data "$mnt/file"
	check_array
}

a_sick_array_says_so() {
	new_array 64M 64M 64M
	fivectl set "$mnt" width=1
	random_file "$mnt/file" 64k
	local disk offset
	read -r disk offset < <(fivectl layout --json "$mnt/file" |
		jq -r '.regions[0].extents[0] | "\(.disk) \(.offset)"')
	expect_equal "$(fivectl damaged --json "$mnt")" '{"files":[]}'
	unmount_array
	printf 'rotten bytes' | dd of="${devices[disk]}" bs=1 seek=$((offset + 8192)) conv=notrunc
	mount_array
	expect_equal "$(status_of fivectl scrub "$mnt")" 3
	expect_equal "$(fivectl damaged --json "$mnt")" '{"files":[{"path":"file","ranges":[[8192,4096]]}]}'

	unmount_array
	unset "devices[$disk]"
	mount_array -o degraded
	expect_equal "$(status_of fivectl stats "$mnt" 2>said)" 3
	grep 'is degraded' said
	grep -E "^ *$disk +missing" said
	grep -E 'next: .*fivectl' said
}

# plan_holds COMMAND...: its dry run changes nothing, and tells to within a tenth what it moves.
plan_holds() {
	local disks='[.moved_bytes, (.jobs | length), (.disks[] | .id, .state)]' before planned moved
	before=$(fivectl stats --json "$mnt" | jq -c "$disks")
	planned=$(fivectl "$@" -n --json | jq .bytes)
	expect_equal "$(fivectl stats --json "$mnt" | jq -c "$disks")" "$before"
	moved=$(fivectl "$@" --json | jq .done_bytes)
	((10 * planned >= 9 * moved && 10 * planned <= 11 * moved)) ||
		die "$1 planned $planned bytes, and moved $moved"
}

plans_tell_what_will_move() {
	new_array 128M
	fivectl config "$mnt" migration=off >/dev/null
	head -c 48M /dev/zero | tr '\0' x | split -b 32k - "$mnt/x"
	fivectl sync "$mnt"
	truncate -s 128M added replacement
	echo something | dd of=added conv=notrunc status=none
	expect_failure 'last working disk' fivectl remove -n "$mnt" 0
	expect_failure --force fivectl add -n "$mnt" added
	fivectl add -n --force "$mnt" added | grep -cF -- '0 -> 1'
	expect_equal "$(head -n 1 added)" something
	plan_holds add --force "$mnt" added
	plan_holds replace "$mnt" 1 replacement
	plan_holds remove "$mnt" 0
	fivectl add "$mnt" disk0
}

a_second_restripe_moves_nothing() {
	misshapen_array
	random_file "$mnt/odd" 3333k
	fivectl sync "$mnt"
	fivectl set "$mnt" width=2
	plan_holds restripe "$mnt"
	fivectl restripe "$mnt" | grep 'nothing to move'
	fivectl set "$mnt/odd" decluster=random
	fivectl restripe -n --json "$mnt" | jq -e '[.moves[].path] == ["odd"]'
	plan_holds restripe "$mnt"
}

jobs_name_their_files() {
	new_array 64M 64M
	local deep=$mnt
	mkdir "$mnt/photos"
	random_file "$mnt/photos/a"$'\e' 64k
	fivectl sync "$mnt"
	fivectl pause "$mnt" >/dev/null
	fivectl set "$mnt/photos" copies=2
	fivectl restripe --background "$mnt/photos/a"$'\e'
	remount_array
	fivectl resume "$mnt"
	fivectl jobs --wait "$mnt"
	fivectl jobs "$mnt" | tee listed
	grep -E 'done .* convert photos to copies=2 \(automatic\)$' listed
	grep -F 'restripe photos/a\x1b' listed
	grep -E '^job [0-9]+: moved 64' listed
	deep+=$(printf '/dir%s' {1..100})
	mkdir -p "$deep"
	fivectl restripe --json "$deep" | jq -e '.title | test("^restripe \\.\\.\\..*/dir100$")'
}

# rot FILE COPY: damages its first block. The array is not mounted; FILE.json has its layout.
rot() {
	local disk offset
	read -r disk offset < <(jq -r ".regions[0].extents[$2] | \"\(.disk) \(.offset)\"" "$1.json")
	printf 'rotten bytes' | dd of="${devices[disk]}" bs=1 seek="$offset" conv=notrunc status=none
}

a_scrub_keeps_to_its_tree() {
	local file figures='"\(.title) \(.done_bytes) \(.repaired_bytes) \(.lost_bytes)"'
	make_images 64M 64M
	mkfs.fivefs --quiet --copies 2 "${devices[@]}"
	mount_array
	mkdir -p "$mnt/photos/old"
	head -c 1200k /dev/urandom | split -b 4k - "$mnt/photos/x"
	for file in photos/old/a b; do
		random_file "$mnt/$file" 64k
		fivectl sync "$mnt"
		fivectl layout --json "$mnt/$file" >"${file##*/}.json"
	done
	unmount_array
	rot a 1
	rot b 0
	rot b 1
	mount_array
	expect_equal "$(fivectl scrub --json "$mnt/photos" | jq -r "$figures")" \
		"scrub photos $((2 * 1264 * 1024)) 4096 0"
	expect_equal "$(fivectl scrub --json "$mnt" photos/old/a | jq -r "$figures")" \
		"scrub photos/old/a 131072 0 0"
	expect_equal "$(status_of fivectl scrub "$mnt/b" 2>said)" 3
	grep '4.0 KiB cannot be read' said
	expect_equal "$(status_of fivectl scrub "$mnt" disk1 2>said)" 3
	grep 'scrub disk 1' said

	fivectl set "$mnt/photos" copies=1
	fivectl jobs --wait "$mnt"
	unset "devices[$(fivectl layout --json "$mnt/photos/old/a" | jq '.regions[0].extents[0].disk')]"
	remount_array -o degraded
	expect_equal "$(status_of fivectl scrub "$mnt/photos/old" 2>said)" 3
	grep '64.0 KiB cannot be read' said
}

run_case "add, replace and remove have true plans; a removed disk is taken back" \
	plans_tell_what_will_move
run_case "restripe moves what its dry run lists, and once" a_second_restripe_moves_nothing
run_case "jobs name their files, their aim and their outcome" jobs_name_their_files
run_case "a scrub of a path keeps to it" a_scrub_keeps_to_its_tree
run_case "dry runs change nothing, and jobs do" dry_runs_change_nothing
run_case "an interrupt leaves the job running, and says so" an_interrupt_leaves_the_job_running
run_case "a job can be cancelled" cancelling
run_case "disks are added, replaced, removed and grown" disks_come_and_go
run_case "a sick array says so" a_sick_array_says_so
finish
