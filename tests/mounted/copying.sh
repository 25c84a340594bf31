#!/bin/bash
# What copying tools do to a directory with two copies, and the manual's recipe for restoring.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need jq rsync setfattr

# two_copies FILE...
two_copies() {
	local file
	sync "$@"
	fivectl jobs --wait "$mnt" >/dev/null
	for file; do
		expect_equal "$file $(fivectl layout --json "$file" | jq -c '[.regions[].copies] | unique')" \
			"$file [2]"
	done
}

# The source lies on the file system of $dir, where the hints are attributes like any other.
tools_leave_the_copies() {
	new_array 128M 128M
	mkdir "$mnt/family" src
	fivectl set "$mnt/family" copies=2
	random_file "$mnt/family/old" 64k
	random_file src/new 64k
	setfattr -n user.note -v kept src/new
	rsync -aHAX src/ "$mnt/family/"
	two_copies "$mnt"/family/{old,new}
	expect_equal "$(getfattr --only-values -n user.note "$mnt/family/new")" kept

	random_file src/new 32k
	setfattr -n user.fivefs.copies -v 1 src src/new
	expect_failure 'user.fivefs.copies.*not permitted' rsync -aHAX src/ "$mnt/family/"
	cmp src/new "$mnt/family/new"
	cp -a src "$mnt/family/cp"
	tar --xattrs -c src | tar --xattrs -C "$mnt/family" -x 2>/dev/null
	random_file "$mnt/moved" 64k
	sync "$mnt/moved"
	mv "$mnt/moved" "$mnt/family/"
	two_copies "$mnt"/family/{old,new,cp/new,src/new,moved}
	check_array
}

# The recipe is taken from the manual page.
recipe_restores_everything() {
	local recipe
	recipe=$(sed -n '/damaged --null .* |$/,/rsync/p' "$project/man/fivectl.8")
	recipe=${recipe//\/mnt\/array/$mnt}
	new_array 64M 64M 64M
	fivectl set "$mnt" width=3 depth=4K
	mkdir "$mnt/a" "$mnt/b"
	random_file "$mnt/a/file" 1000001
	random_file "$mnt/b/other" 1005001
	random_file "$mnt/b/third" 1009001
	ln "$mnt/a/file" "$mnt/b/link"
	setfacl -m u:65534:r "$mnt/a/file"
	setfattr -n user.note -v kept "$mnt/a/file"
	rsync -aHAX "$mnt/" backup/
	fivectl unmount "$mnt"
	unset 'devices[2]'
	mount_array -o degraded
	truncate -s 64M new
	fivectl replace --accept-loss "$mnt" 2 new
	devices+=("$dir/new")
	expect_failure 'Input/output' cat "$mnt/a/file"

	eval "${recipe//\/backup/$dir/backup}"
	remount_array
	expect_equal "$(rsync -naHAXci backup/ "$mnt/")" ''
	expect_equal "$(stat -c %h "$mnt/a/file")" 2
	expect_equal "$(fivectl damaged --null "$mnt" | wc -c)" 0
	check_array
}

run_case "the recipe for damaged files keeps links, ACLs and attributes" recipe_restores_everything
run_case "rsync, cp, tar and mv leave or add a copy, whatever the source carries" tools_leave_the_copies
finish
