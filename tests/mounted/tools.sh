#!/bin/bash
# The system's own tools on a mounted array.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need dirty_mapping tar fstrim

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

run_case "tar --sparse saves a file that is filled through a mapping" tar_saves_a_mapped_file
run_case "fstrim discards free space, and nothing else" fstrim_discards_free_space
finish
