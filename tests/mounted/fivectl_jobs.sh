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

run_case "dry runs change nothing, and jobs do" dry_runs_change_nothing
run_case "an interrupt leaves the job running, and says so" an_interrupt_leaves_the_job_running
run_case "a job can be cancelled" cancelling
run_case "disks are added, replaced, removed and grown" disks_come_and_go
run_case "a sick array says so" a_sick_array_says_so
finish
