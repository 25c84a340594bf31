#!/bin/bash
# What people type: their spellings are understood, and their odd names come back as text.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need jq

usual_spellings() {
	make_images 64M 64M
	mkfs.fivefs --quiet -o move-rate=50 "${devices[@]}" 2>&1 | grep 'only 50 bytes a second'
	mount_array -o rebuild-delay=10m,move-rate=40 2>warning
	grep 'only 40 bytes a second' warning
	fivectl status "$mnt" | grep healthy
	fivectl config "$mnt" move-rate=50 2>&1 | grep 'only 50 bytes a second'
	fivectl config --json "$mnt" move-rate=50MB/s rebuild-delay=never >json 2>warning
	expect_equal "$(<warning)$(jq -c .given json)" '{"rebuild-delay":"never","move-rate":"50M"}'
	expect_equal "$(fivectl set --json "$mnt" tier=ssd | jq -r .hints.tier)" fast
	expect_equal "$(fivectl mttf --json "$mnt" 0 100y | jq '.disks[0].mttf_hours')" 876600
	fivectl trace --duration 10ms "$mnt" | grep time,op
	expect_failure 'comma could mark' fivectl trace --duration 1,5s "$mnt"
}

# quotes COMMAND...: it fails, and names the odd word, escaped and on one line.
quotes() {
	local said
	said=$("$@" 2>&1) && die "'$*' succeeded"
	[[ $said == *'x\x1b[31m\x0ay\xff'* && $said != *$'\e'* ]] || die "'$*' said '$said'"
}

odd_words_come_back_escaped() {
	local odd=$'x\e[31m\ny\xff' program
	quotes fsck.fivefs -n "$odd"
	quotes mkfs.fivefs "$odd"
	quotes mkfs.fivefs --size "$odd" disk
	quotes fivefs "$odd" "$mnt"
	quotes fivefs -o "$odd" disk "$mnt"
	quotes mount.fivefs "LABEL=$odd" "$mnt" -o wait=0
	quotes fivefs_id "$odd"
	quotes fivesim "$odd"
	quotes fivesim replay "$odd" --disks hdd
	quotes fivesim replay trace --disks "$odd"
	quotes fivectl "$odd"
	quotes fivectl stats "$odd"
	for program in fsck.fivefs mkfs.fivefs fivefs mount.fivefs fivesim 'fivectl stats'; do
		# shellcheck disable=SC2086 # one of them is two words
		quotes $program "--$odd"
	done
	expect_failure 'aaa\.\.\.aaa.*too long' fsck.fivefs -n "$(printf 'a%.0s' {1..5000})"

	new_array 64M
	mkdir "$mnt/$odd"
	touch "$odd"
	quotes fivectl layout "$mnt/$odd"
	quotes fivectl config "$mnt" "fit=$odd"
	quotes fivectl add "$mnt" "$odd"
	quotes fivectl remove "$mnt" "$odd"
}

a_deep_path_is_shortened() {
	local half
	half=$(printf 'dir/%.0s' {1..600})
	new_array 64M
	(cd "$mnt" && mkdir -p "$half" && cd -P "$half" && mkdir -p "$half" &&
		random_file "${half}hot" 64k)
	remount_array
	(cd -P "$mnt/$half" && cat "${half}hot" >/dev/null)
	expect_equal "$(fivectl heat --json "$mnt" | jq -r '.files[0].path')" "$half${half}hot"
	fivectl heat "$mnt" | grep -cE ' \.\.\.[dir/]{4090}hot$'
}

requests_have_a_limit() {
	new_array 64M
	expect_failure 'longer than 1023 bytes' fivectl config "$mnt" "fit=$(printf 'a%.0s' {1..1100})"
	expect_failure '255 bytes' fivectl config "$mnt" "fit=$(printf 'a%.0s' {1..256})"
	expect_failure '255 bytes' fivefs -o "fit=$(printf 'a%.0s' {1..256})" disk0 "$mnt"
}

run_case "heat gives a deep path whole to scripts, and its end to people" a_deep_path_is_shortened
run_case "overlong settings are refused with their limit" requests_have_a_limit
run_case "sizes, rates and times take the usual spellings" usual_spellings
run_case "every program escapes what it quotes" odd_words_come_back_escaped
finish
