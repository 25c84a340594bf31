#!/bin/bash
# fivectl's views, settings and command line.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need jq script getfattr

# holds FILTER ARGUMENT...: jq finds the filter true of what fivectl --json prints.
holds() {
	local filter=$1 json
	shift
	json=$(fivectl "$@" --json)
	jq -e "$filter" <<<"$json" >/dev/null || die "line ${BASH_LINENO[0]}: $filter is false of $json"
}

on_terminal() {
	TERM=xterm script -qec "stty cols 80 rows 24; $1" /dev/null | tr -d '\r'
}

stats_and_layout() {
	new_array 128M 128M 256M
	holds '.state == "healthy" and .moved_bytes == 0 and [.disks[].id] == [0, 1, 2]' stats "$mnt"
	holds '.disks[2] | .path == "'"${devices[2]}"'" and .state == "online" and .size == 268435456
		and .largest_free <= .free and .free < .size and .checksum_errors == 0' stats "$mnt"
	holds ".available == $(available_bytes)" stats "$mnt"

	mkdir "$mnt/wide"
	fivectl set "$mnt/wide" WIDTH=2 depth=128K
	random_file "$mnt/wide/file" 8M
	holds '.size == 8388608 and ([.regions[].length] | add) >= .size and all(.regions[];
		.width == 2 and .depth == 32 and (.extents | length) == .width * .copies and
		.extents[0].length == .depth * .height * 4096)' layout "$mnt/wide/file"
	holds ".inode == $(stat -c %i "$mnt/wide/file")" layout "$mnt" wide/file
	(cd "$mnt/wide" && fivectl layout file) | grep -E '## .*##'

	echo tiny >"$mnt/tiny"
	holds '.regions == [] and .mttdl_hours > 0' layout "$mnt/tiny"
	expect_failure 'only a regular file' fivectl layout "$mnt/wide"
	expect_failure 'absent: No such file' fivectl layout "$mnt/absent"
	expect_failure 'not on the array' fivectl layout "$mnt" "$dir/disk0"
}

mttdl_follows_the_disks() {
	new_array 64M 64M
	fivectl mttf "$mnt" "${devices[1]}" 2000000
	fivectl set "$mnt" width=2
	random_file "$mnt/file" 4M
	remount_array -o ro
	holds '[.disks[].mttf_hours] == [1000000, 2000000]' mttf "$mnt"
	holds '.mttdl_hours == 666667' layout "$mnt/file"
	expect_failure '[Rr]ead-only' fivectl mttf "$mnt" 0 5
}

settings_and_hints() {
	new_array 64M 64M
	holds '.settings.placement == "hb" and .given.fit == "first"' config "$mnt" Placement=HB fit=first
	expect_failure 'vanilla' fivectl config "$mnt" fit=best placement=warm
	expect_failure 'not KEY=VALUE' fivectl config "$mnt" copies
	mkdir -p "$mnt/a=b/below"
	fivectl set "$mnt" ./a=b tier=fast
	expect_equal "$(getfattr --only-values -n user.fivefs.tier "$mnt/a=b")" fast
	expect_failure 'placement' fivectl set "$mnt/a=b" tier=slow placement=cm
	remount_array -o rw
	holds '.given.placement == "hb" and .given.fit == "first"' config "$mnt"
	holds '.hints == {} and .effective.tier == "fast"' get "$mnt/a=b/below"
	fivectl get "$mnt/a=b/below" | grep -E '^tier +fast +inherited'
	fivectl set "$mnt/a=b" tier=default
	holds '.hints == {}' get "$mnt/a=b"
}

heat_top_and_trace() {
	new_array 128M 128M
	fivectl set "$mnt" width=1
	random_file "$mnt/cold" 64k
	random_file "$mnt/hot" 2M
	remount_array -o noatime
	fivectl trace "$mnt" -o trace.csv &
	wait_until test -s trace.csv
	dd if="$mnt/hot" of=/dev/null bs=64k count=32 iflag=direct status=none
	dd if=/dev/zero of="$mnt/hot" bs=4k seek=3 count=1 conv=notrunc status=none
	kill -TERM $!
	wait $!
	local inode disk
	inode=$(stat -c %i "$mnt/hot")
	expect_equal "$(head -n 1 trace.csv)" time,op,file,offset,size
	expect_equal "$(grep -cE "^[0-9]+\.[0-9]{6},read,$inode,[0-9]+,65536$" trace.csv)" 32
	expect_equal "$(tail -n 1 trace.csv | cut -d, -f2-)" "write,$inode,12288,4096"

	disk=$(fivectl layout --json "$mnt/hot" | jq '.regions[0].extents[0].disk')
	holds ".files[0].path == \"hot\" and (.disks[$disk].map | max) > 0" heat "$mnt"
	holds '.files[0].path == "hot" and .disks[0].read_bytes_per_second >= 0' top "$mnt"
	expect_failure 'needs a terminal' fivectl top "$mnt"
	on_terminal "fivectl top --count 1 --interval 0.1 $mnt" | grep -a 'HOTTEST FILES'
}

colour_and_width() {
	new_array 64M 64M 64M 64M 64M 64M 64M 64M 64M 64M 64M 64M
	local file command
	file=$mnt/$(printf 'long%.0s' {1..30})
	random_file "$file" 30M
	ln "$file" "$mnt/file"
	fivectl sync "$mnt"
	for command in "stats $mnt" "heat $mnt" "layout --extents $mnt file" "config $mnt" --help \
		"config --help" "replace --help" "restripe --dry-run $mnt"; do
		LC_ALL=C.UTF-8 NO_COLOR=1 on_terminal "fivectl $command" >plain
		(($(LC_ALL=C.UTF-8 wc -L <plain) <= 80)) || die "$command is too wide: $(<plain)"
		# shellcheck disable=SC2086 # a command with its arguments
		fivectl $command >>plain
		expect_equal "$(tr -dc '\033' <plain)" ''
	done
	on_terminal "fivectl stats $mnt" | grep $'\e\\[32mhealthy'
}

prometheus_metrics() {
	new_array 64M 64M
	fivectl stats --prometheus "$mnt" >metrics
	grep -Fx "fivefs_state{mountpoint=\"$mnt\",state=\"healthy\"} 1" metrics
	grep -Fx "fivefs_disk_size_bytes{mountpoint=\"$mnt\",disk=\"1\"} 67108864" metrics
	expect_equal "$(grep -v '^#' metrics | cut -d'{' -f1 | uniq)" \
		"$(awk '$2 == "TYPE" { print $3 }' metrics)"
	! command -v promtool >/dev/null || promtool check metrics <./metrics
}

sync_and_unmount() {
	new_array 64M 64M
	random_file data 3M
	cp data "$mnt/synced"
	fivectl sync "$mnt"
	kill -KILL "$(daemon_pid)"
	wait_until daemon_is_gone
	expect_failure 'has no daemon' fivectl stats "$mnt"
	umount "$mnt"
	mount_array
	cmp data "$mnt/synced"

	cp data "$mnt/unmounted"
	expect_failure 'in use|busy' fivectl unmount "$mnt" <"$mnt/synced"
	holds .unmounted unmount "$mnt"
	mkdir copies
	flock --nonblock "${devices[0]}" cp "${devices[@]}" copies
	fivefs copies/* "$mnt"
	cmp data "$mnt/unmounted"
}

command_line() {
	new_array 64M 64M
	local command
	for command in $(fivectl --help | sed -n 's/^  \([a-z]\+\) .*/\1/p'); do
		fivectl "$command" --help | grep -- --json >/dev/null
		grep -Eq "Cm $command\b" "$project/man/fivectl.8" || die "the manual lacks $command"
	done
	expect_failure 'no command "stat"' fivectl stat
	expect_failure 'stats has no option --force' fivectl stats --force "$mnt"
	expect_failure 'too few' fivectl replace "$mnt" 0
	expect_failure 'too many' fivectl stats "$mnt" more
	expect_failure 'not on a mounted fivefs array' fivectl stats "$dir"
	expect_failure 'takes a number' fivectl heat --files many "$mnt"
	expect_failure 'not a member' fivectl remove "$mnt" absent
	expect_failure 'no disk 7' fivectl scrub "$mnt" 7
	expect_failure 'cannot write' eval "fivectl stats $mnt >/dev/full"

	mkdir second
	mkfs.fivefs --quiet --size 64M image
	fivefs image "$dir/second"
	expect_failure 'several arrays' fivectl stats
}

complete_line() {
	bash -c '. /usr/share/bash-completion/bash_completion && . "$1/scripts/completion/fivectl"
		COMP_LINE=$2 COMP_POINT=${#2} COMP_WORDBREAKS=" ="
		read -ra COMP_WORDS <<<"${2//=/ = }"
		[[ $2 != *" " ]] || COMP_WORDS+=("")
		COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
		_fivectl; echo "${COMPREPLY[*]}"' - "$project" "$1"
}

completion() {
	new_array 64M 64M
	expect_equal "$(complete_line 'fivectl res')" "restripe resume"
	expect_equal "$(complete_line 'fivectl cool --d')" --dry-run
	expect_equal "$(complete_line "fivectl stats $dir/")" "$mnt"
	expect_equal "$(complete_line "fivectl remove $mnt ")" "0 1"
	expect_equal "$(complete_line "fivectl config $mnt pla")" placement=
	expect_equal "$(complete_line "fivectl config $mnt placement=h")" "hb hybrid"
	expect_equal "$(complete_line "fivectl set $mnt wi")" width=
}

run_case "stats and layout" stats_and_layout
run_case "the MTTDL follows the disks' MTTF" mttdl_follows_the_disks
run_case "settings and hints" settings_and_hints
run_case "heat, top and trace" heat_top_and_trace
run_case "80 columns, and colour only on a terminal" colour_and_width
run_case "Prometheus metrics" prometheus_metrics
run_case "sync and unmount wait for the disks" sync_and_unmount
run_case "help, and mistakes on the command line" command_line
run_case "bash completion" completion
finish
