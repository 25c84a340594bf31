#!/bin/bash
# Full arrays: df tells the truth, ENOSPC comes in time, and space comes back.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need sqlite3 fallocate

fill() {
	expect_failure 'No space left' dd if=/dev/zero of="$1" bs=1M
}

# fills_to_the_last PERCENT SIZE...: one file takes that share of the raw size, as df promised.
fills_to_the_last() {
	local percent=$1 raw promised took
	shift
	new_array "$@"
	raw=$(stat -c %s "${devices[@]}" | paste -sd+)
	promised=$(available_bytes)
	fill "$mnt/file"
	took=$(stat -c %s "$mnt/file")
	echo "raw $((raw)), promised $promised, took $took"
	((took * 100 >= (raw) * percent))
	((took * 100 >= promised * 97 && took * 100 <= promised * 103))
	sync "$mnt/file"
	remount_array
	cmp -n "$took" /dev/zero "$mnt/file"
	rm "$mnt/file"
	head -c "$took" /dev/zero >"$mnt/again"
	check_array
}

make_empty_files() {
	local i
	for ((i = 0; i < 1000000; i++)); do
		: >"$mnt/empty/$i" || return
	done
}

full_of_data_and_files() {
	new_array 64M 64M
	mkdir "$mnt/empty"
	fill "$mnt/data"
	local took
	took=$(stat -c %s "$mnt/data")
	expect_failure 'No space left' make_empty_files
	remount_array
	rm -r "$mnt/empty" "$mnt/data"
	head -c $((took * 97 / 100)) /dev/zero >"$mnt/again"
	check_array
}

sqlite_until_full() {
	new_array 64M 64M
	head -c $(($(available_bytes) - 6 * 2 ** 20)) /dev/zero >"$mnt/ballast"
	{
		echo "create table t(b);"
		yes "insert into t values(randomblob(60000)); select count(*) from t;" | head -n 1000 || true
	} >script
	expect_failure 'full|I/O error' eval "sqlite3 -bail '$mnt/db' <script >committed"
	(($(tail -n 1 committed) > 20))
	remount_array
	expect_equal "$(sqlite3 "$mnt/db" 'select count(*) from t')" "$(tail -n 1 committed)"
	expect_equal "$(sqlite3 "$mnt/db" 'pragma integrity_check')" ok
	check_array
}

fallocate_over_old_data() {
	new_array 64M 64M
	expect_failure 'No space left' dd if=/dev/urandom of="$mnt/secret" bs=1M
	sync "$mnt/secret"
	rm "$mnt/secret"
	fallocate -l 40M "$mnt/reserved"
	expect_failure 'No space left' fallocate -l 128M "$mnt/greedy"
	fill "$mnt/rest"
	remount_array
	cmp -n 40M /dev/zero "$mnt/reserved"
	random_file data 40M
	dd if=data of="$mnt/reserved" bs=1M conv=notrunc,fsync
	remount_array
	cmp data "$mnt/reserved"
	check_array
}

has_room_for() {
	(($(available_bytes) >= $1))
}

unlinked_while_open() {
	new_array 64M 64M
	local before
	before=$(available_bytes)
	mkdir "$mnt/folder"
	exec 3<>"$mnt/folder/file"
	rm "$mnt/folder/file"
	rmdir "$mnt/folder"
	random_file data 30M
	cat data >&3
	sync /dev/fd/3
	cmp data /dev/fd/3
	expect_equal "$(ls -A "$mnt")" ""
	(($(available_bytes) < before - 25 * 2 ** 20))
	if [[ $1 == crash ]]; then
		crash_array 3>&-
		mount_array 3>&-
	fi
	exec 3>&-
	wait_until has_room_for $((before - 2 ** 20))
	check_array
}

run_case "unequal disks fill to the last" fills_to_the_last 80 64M 64M 512M
if ((${FIVEFS_SOAK:-0})); then
	run_case "larger ones give 90 % to one file" fills_to_the_last 90 160M 300M 1400M
fi
run_case "rm works on an array full of data and empty files" full_of_data_and_files
run_case "SQLite keeps every commit when space runs out" sqlite_until_full
run_case "fallocate reserves, and shows no old data" fallocate_over_old_data
run_case "an open, unlinked file is freed on close" unlinked_while_open close
run_case "an open, unlinked file is freed after a crash" unlinked_while_open crash
finish
