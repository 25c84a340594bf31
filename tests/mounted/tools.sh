#!/bin/bash
# The system's own tools on a mounted array.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need dirty_mapping tar fstrim chattr setfattr

tar_saves_a_mapped_file() {
	new_array 64M
	random_file data 1M
	dirty_mapping data "$mnt/mapped" >ready &
	wait_until test -s ready
	tar --sparse -C "$mnt" -cf saved.tar mapped
	tar -xOf saved.tar | cmp data
}

image_mib() {
	du -cm "${devices[@]}" | awk 'END { print $1 }'
}

fstrim_discards_free_space() {
	make_images 128M 128M
	mkfs.fivefs --quiet "${devices[@]}"
	mount_array -o nodiscard
	random_file data 5M
	head -c 40M /dev/zero >"$mnt/gone"
	cp data "$mnt"
	fivectl sync "$mnt"
	rm "$mnt/gone"
	local room before
	room=$(available_bytes) before=$(image_mib)
	expect_failure 'not permitted' as_nobody fstrim "$mnt"
	expect_failure 'Invalid' fstrim --offset 1G "$mnt"
	expect_equal "$(fstrim -v --minimum 1G "$mnt")" "$mnt: 0 B (0 bytes) trimmed"
	fstrim --length 128M "$mnt"
	(($(image_mib) < before && $(image_mib) > before - 35))
	fstrim --offset 128M "$mnt"
	(($(image_mib) <= before - 35 && $(available_bytes) >= room))
	remount_array
	cmp data "$mnt/data"
	check_array
}

forbidden() {
	local command
	for command; do
		expect_failure 'not permitted' eval "$command"
	done
}

# forbids_changes FILE
forbids_changes() {
	forbidden "echo >$1" "echo 1<>$1" "truncate -s 1 $1" "rm -f $1" "mv $1 moved" "mv -f other $1" \
		"ln $1 link" "chmod 600 $1" "chown 1 $1" "touch -d 2001-01-01 $1" \
		"setfattr -n user.a -v b $1" "fivectl set $1 width=1"
}

chattr_protects() {
	new_array 64M
	cd "$mnt"
	mkdir sealed growing
	echo text | tee fixed log other {sealed,growing}/file >/dev/null
	random_file ../data 100K
	dirty_mapping ../data mapped >../ready &
	wait_until test -s ../ready
	exec 3<>fixed 4<>log
	chattr +i fixed sealed mapped
	chattr +a log growing
	forbidden 'echo >&3' 'echo >&4'
	exec 3>&- 4>&-
	kill $!
	wait $! || true
	cd "$dir"
	remount_array
	cd "$mnt"
	cmp ../data mapped
	expect_equal "$(lsattr -d fixed log other sealed | tr -d '\n-')" 'i fixeda log otheri sealed'
	forbids_changes fixed
	forbids_changes log
	forbidden 'echo >>fixed' 'touch sealed/new' 'mv other sealed' 'rm sealed/file' \
		'rm growing/file' 'mv other growing/file' 'mv growing elsewhere'
	echo more | tee -a log sealed/file growing/new >/dev/null
	chmod 777 .
	as_nobody touch theirs
	forbidden 'as_nobody chattr +i theirs' 'as_nobody chattr -i fixed'
	expect_failure 'not supported' chattr +c other
	expect_equal "$(cat fixed log)" $'text\ntext\nmore'
	chattr -ia fixed log
	rm fixed log
	cd "$dir"
	check_array
}

run_case "chattr +i and +a protect files and directories" chattr_protects
run_case "tar --sparse saves a file that is filled through a mapping" tar_saves_a_mapped_file
run_case "fstrim discards free space, and nothing else" fstrim_discards_free_space
finish
