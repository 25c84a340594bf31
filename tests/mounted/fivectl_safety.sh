#!/bin/bash
# What other users can do through fivectl, and what odd names can do to its output.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need jq xmllint iconv perl

# The build directory may be out of their reach.
stranger() {
	[[ -e $dir/fivectl ]] || install "$build/fivectl" "$dir"
	as_nobody "$dir/fivectl" "$@"
}

warm() {
	sync "$1"
	dd if="$1" of=/dev/null bs=64k iflag=direct status=none
}

others_change_nothing() {
	new_array 64M 64M
	truncate -s 64M spare
	echo text >"$mnt/public"
	install -m 600 "$mnt/public" "$mnt/private"
	install -o 65534 "$mnt/public" "$mnt/theirs"
	local command words
	for command in 'config copies=2' cool compact rebalance 'restripe public' 'cool --dry-run' scrub \
		"add $dir/spare" 'remove 1' "replace 1 $dir/spare" grow rebuild 'mttf 0 5' pause resume \
		cancel damaged trace sync unmount 'set public width=1'; do
		read -ra words <<<"$command"
		expect_failure 'only .*root' stranger "${words[0]}" "$mnt" "${words[@]:1}"
	done
	expect_equal "$(stranger config --json "$mnt" | jq -r .settings.copies)" 1
	expect_equal "$(stranger jobs --json "$mnt" | jq -c '[.jobs, .paused]')" '[[],false]'
	stranger stats "$mnt"
	stranger layout "$mnt/public"
	stranger set "$mnt/theirs" width=1
	expect_failure 'does not let you' stranger layout "$mnt/private"
}

others_learn_no_names() {
	new_array 64M 64M
	mkdir -m 700 "$mnt/secret-folder"
	random_file "$mnt/secret-folder/secret-file" 4M
	fivectl restripe "$mnt/secret-folder/secret-file"
	warm "$mnt/secret-folder/secret-file"
	fivectl heat "$mnt" | grep secret-folder/secret-file
	{
		stranger heat "$mnt"
		stranger heat --json "$mnt"
		stranger heat --svg - "$mnt"
		stranger top --json --interval 0.1 --count 1 "$mnt"
		stranger jobs --json "$mnt"
		stranger stats --json "$mnt"
	} >seen
	grep "inode $(stat -c %i "$mnt/secret-folder/secret-file")" seen
	expect_failure '' grep secret seen
}

socket_prefix() {
	echo "fivefs/$(findmnt -rn -o MAJ:MIN "$mnt")/"
}

# Sends a request as it stands, and prints the answer.
# shellcheck disable=SC2016 # the program is Perl
stranger_asks() {
	as_nobody perl -MSocket -e 'socket($door, AF_UNIX, SOCK_STREAM, 0);
		connect($door, pack_sockaddr_un("\0$ARGV[0]")) or die; syswrite($door, pack("V/a", $ARGV[1]));
		print <$door>' "$(grep -om1 "$(socket_prefix).*" /proc/net/unix)" "$1" | tail -c +5
}

the_kernel_decides_who_sees_a_file() {
	new_array 64M
	mkdir -m 700 "$mnt/closed"
	echo text | tee "$mnt"/{closed/file,public,club,listed,barred} >/dev/null
	chgrp 4242 "$mnt/club"
	chmod 640 "$mnt"/{club,listed}
	setfacl -m u:65534:r "$mnt/listed"
	setfacl -m u:65534:- "$mnt/barred"
	stranger layout "$mnt/listed"
	expect_failure 'does not let you' stranger get "$mnt/barred"
	expect_failure 'does not let you' stranger layout "$mnt/club"
	setpriv --reuid=65534 --regid=65534 --groups=4242 "$dir/fivectl" layout "$mnt/club"
	local inode ticket
	ticket=$(as_nobody getfattr --only-values -n user.fivefs.ticket "$mnt/public")
	ask_layout() {
		stranger_asks "{\"command\":\"layout\",\"inode\":$1,\"ticket\":\"$ticket\"}"
	}
	expect_equal "$(ask_layout "$(stat -c %i "$mnt/public")" | jq .result.size)" 5
	for inode in "$(stat -c %i "$mnt/closed/file")" 987654; do
		expect_equal "$(ask_layout "$inode" | jq .errno)" 13
	done
}

root_with_part_of_the_array_does_not_administer() {
	new_array 64M
	mkdir "$mnt/volume" volume
	touch "$mnt/volume/file"
	mount --bind "$mnt/volume" volume
	umount "$mnt"
	expect_failure 'where the whole array is mounted' fivectl config volume cache=64M
	fivectl layout volume/file
}

# shellcheck disable=SC2016 # the programs are Perl
others_get_a_share_of_the_connections() {
	new_array 64M 64M
	as_nobody perl -MSocket -e '$| = 1; for (1 .. 100) { socket($held[$_], AF_UNIX, SOCK_STREAM, 0);
		connect($held[$_], pack_sockaddr_un("\0$ARGV[0]")) or die } print "ready"; sleep' \
		"$(grep -om1 "$(socket_prefix).*" /proc/net/unix)" >holder &
	wait_until test -s holder
	fivectl stats "$mnt"
	fivectl sync "$mnt"
	wait_until stranger stats "$mnt" # the daemon hangs up on those who say nothing
}

# shellcheck disable=SC2016 # the programs are Perl
another_users_socket_is_not_the_daemon() {
	new_array 64M 64M
	as_nobody perl -MSocket -e '$| = 1; socket($door, AF_UNIX, SOCK_STREAM, 0);
		bind($door, pack_sockaddr_un("\0$ARGV[0]")) and listen($door, 9) or die; print "ready\n";
		while (accept($caller, $door)) { print "heard:", <$caller>, "\n" }' \
		"$(socket_prefix)0" >mock &
	wait_until test -s mock
	fivectl stats "$mnt"
	kill -KILL "$(daemon_pid)"
	wait_until daemon_is_gone
	expect_failure 'has no daemon' fivectl stats "$mnt"
	wait_until grep -q heard mock
	expect_equal "$(sort -u mock)" $'heard:\nready'
}

is_plain_text() {
	iconv -f UTF-8 -t UTF-8 "$1" >/dev/null
	expect_failure '^\s*$' grep -aP '[\x00-\x09\x0b-\x1f\x7f]|\xc2[\x80-\x9f]|^forged' "$1"
}

print_every_format() {
	fivectl set "$1" width=$((++width))
	{
		fivectl stats "$mnt"
		fivectl heat "$mnt"
		fivectl layout "$1"
		fivectl restripe --dry-run "$1"
		fivectl restripe "$1"
		fivectl jobs "$mnt"
		fivectl get "$1-absent" || true
	} >tables 2>&1
	warm "$1"
	fivectl heat --json "$mnt" >json
	fivectl heat --svg svg "$mnt"
	fivectl stats --prometheus "$mnt" >metrics
}

odd_names_stay_text() {
	local odd=$'a"\'<b>&\e[2J\t\\%n\xc2\x9b\nforged' locale output width=1
	local name=$odd$'\xff\xed\xa0\x80é' mnt=$dir/$'mount"\\point' lost
	mkdir "$mnt"
	devices=("$dir/$odd" "$dir/second" "$dir/third")
	mkfs.fivefs --quiet --size 64M "${devices[@]}"
	mount_array
	trap 'umount --lazy "$dir"/mount*' EXIT
	fivectl set "$mnt" width=1
	random_file "$mnt/$name" 6M
	warm "$mnt/$name"
	for locale in C C.UTF-8; do
		LC_ALL=$locale print_every_format "$mnt/$name"
		for output in tables json svg metrics; do
			is_plain_text $output
		done
	done
	grep -F '<b>&\x1b[2J\x09\\%n\xc2\x9b\x0aforged\xff\xed\xa0\x80é' tables
	expect_equal "$(jq -r '.disks[0].path' json)" "${devices[0]}"
	expect_equal "$(jq -r '.files[0].path_hex' json)" "$(printf %s "$name" | od -An -vtx1 | tr -d ' \n')"
	expect_equal "$(xmllint --xpath 'count(//*[contains(text(), "<b>&")])' svg)" 1
	grep -F 'mount\"\\\\point"' metrics
	! command -v promtool >/dev/null || promtool check metrics <./metrics

	lost=$(fivectl layout --json "$mnt/$name" | jq '.regions[0].extents[0].disk')
	fivectl unmount "$mnt"
	unset "devices[$lost]"
	mount_array -o degraded
	fivectl damaged "$mnt" >tables
	is_plain_text tables
	cmp <(fivectl damaged --null "$mnt") <(printf '%s\0' "$name")
}

run_case "other users change nothing" others_change_nothing
run_case "other users learn no names" others_learn_no_names
run_case "the kernel decides who may ask about a file" the_kernel_decides_who_sees_a_file
run_case "root who sees only part of the array does not administer it" root_with_part_of_the_array_does_not_administer
run_case "other users cannot take all connections" others_get_a_share_of_the_connections
run_case "another user's socket is not taken for the daemon" another_users_socket_is_not_the_daemon
run_case "odd names stay text" odd_names_stay_text
finish
