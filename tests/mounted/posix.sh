#!/bin/bash
# What ordinary programs expect of a file system, checked again after a remount.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need data_calls name_calls permission_calls limit_calls watch_calls sqlite3 tar jq

twice() {
	new_array 256M 256M 256M
	"$1" first "$mnt"
	remount_array
	"$1" again "$mnt"
	check_array
}

sqlite_in_wal_mode() {
	new_array 64M 64M
	sqlite3 "$mnt/db" 'pragma journal_mode=wal; create table t(a)'
	printf 'insert into t values(randomblob(%d));\n' {3000..3049} >inserts
	sqlite3 -bail -cmd '.timeout 60000' "$mnt/db" <inserts &
	sqlite3 -bail -cmd '.timeout 60000' "$mnt/db" <inserts
	wait $!
	remount_array
	expect_equal "$(sqlite3 "$mnt/db" 'select count(*) from t; pragma integrity_check')" $'100\nok'
}

# Prints whether a read, with these flags of dd, changed the file's access time.
read_is_noted() {
	local before
	before=$(stat --cached=never -c %x "$mnt/file")
	sleep 0.02
	dd if="$mnt/file" of=/dev/null iflag="${1:-direct}" bs=64K status=none
	if [[ $(stat --cached=never -c %x "$mnt/file") == "$before" ]]; then
		echo no
	else
		echo yes
	fi
}

access_times() {
	new_array 64M
	random_file "$mnt/file" 10K
	expect_equal "$(read_is_noted direct,noatime) $(read_is_noted) $(read_is_noted)" "no yes no"
	touch -a -d '2 days ago' "$mnt/file"
	remount_array -o noatime
	expect_equal "$(read_is_noted)" no
	remount_array -o strictatime
	expect_equal "$(read_is_noted) $(read_is_noted)" "yes yes"
	expect_equal "$(read_is_noted fullblock) $(read_is_noted fullblock)" "yes yes"
}

describe() {
	stat --cached=never -c '%n %i %s %y %z' "$mnt"/tree/*
}

moves_are_invisible() {
	new_array 128M 128M 128M
	mkdir "$mnt/tree"
	fivectl set "$mnt/tree" width=1
	local name before
	for name in a b c; do
		random_file "$mnt/tree/$name" 6M
	done
	tar -C "$mnt" --sort=name -cf before.tar tree
	before=$(describe)
	remount_array
	fivectl set "$mnt/tree" width=3
	fivectl restripe "$mnt/tree" &
	tar -C "$mnt" --sort=name -cf during.tar tree
	wait $!
	expect_equal "$(fivectl layout --json "$mnt/tree/a" | jq -c '[.regions[].width] | max')" 3
	expect_equal "$(describe)" "$before"
	expect_equal "$(tar -xOf during.tar | cksum)" "$(tar -xOf before.tar | cksum)"
}

most_disks() {
	devices=("$dir"/disk{1..255})
	mkfs.fivefs --size 64M "${devices[@]}"
	mount_array
	random_file data 30M
	cp data "$mnt"
	remount_array
	cmp data "$mnt/data"
	check_array
}

run_case "reading and writing" twice data_calls
run_case "names and listings" twice name_calls
run_case "permissions and attributes" twice permission_calls
run_case "limits and their errors" twice limit_calls
run_case "inotify and fanotify" twice watch_calls
run_case "255 disks" most_disks
run_case "SQLite in WAL mode, with two connections" sqlite_in_wal_mode
run_case "relatime, noatime and strictatime" access_times
run_case "tar sees nothing of a move" moves_are_invisible
finish
