#!/bin/bash
# The advice in messages works as it is typed: each case takes it from the message, and runs it.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need jq

# advice PATTERN COMMAND...: prints the last part of its output that matches.
advice() {
	local said
	said=$("${@:2}" 2>&1) || true
	grep -Eo -- "$1" <<<"$said" | tail -n 1 || die "'${*:2}' said '$said', with no '$1'"
}

# with_advice PATTERN PROGRAM ARGUMENT...: it fails, and succeeds with the option that it names.
with_advice() {
	local option
	expect_failure "$1" "${@:2}"
	option=$(advice "$@")
	# shellcheck disable=SC2086 # an option and its value
	"${@:2}" $option
}

about_disks() {
	devices=("$dir/it's a disk" "$dir/disk"$'\n'1)
	mkfs.fivefs --quiet --size 64M "${devices[@]}"
	with_advice --force mkfs.fivefs --quiet --copies 2 "${devices[@]}"
	eval "$(advice 'mkdir .*' fivefs "${devices[@]}" "$dir/new place")"
	fivefs "${devices[@]}" "$dir/new place"
	echo needle | cat - <(head -c 50000 /dev/zero) >"$dir/new place/file"
	sync "$dir/new place/file"
	mnt="$dir/new place"
	kill -KILL "$(daemon_pid)"
	wait_until daemon_is_gone
	eval "$(advice 'umount .*' mount_array)"
	mount_array
	unmount_array

	local offset status=0
	offset=$(grep -obaF needle "${devices[1]}" | cut -d: -f1)
	for offset in $offset; do
		printf '#' | dd of="${devices[1]}" bs=1 seek="$offset" conv=notrunc status=none
	done
	eval "$(advice 'fsck.fivefs -y.*' fsck.fivefs --data "${devices[@]}")" || status=$?
	expect_equal "$status" 1
	fsck.fivefs --data "${devices[@]}"

	rm "${devices[1]}"
	with_advice '-o degraded' fsck.fivefs "${devices[0]}"
	with_advice '-o degraded' fivefs "${devices[0]}" "$mnt"
	unmount_array
}

# Beside a second array, where a command that names none is refused.
about_one_of_two_arrays() {
	mkfs.fivefs --quiet --size 64M other
	fivefs other "$mnt"
	mnt="$dir/an array's"
	mkdir "$mnt"
	make_images 64M 64M 64M
	mkfs.fivefs --quiet "${devices[@]}"
	mount_array
	fivectl set "$mnt" width=3 depth=4K
	random_file "$mnt/file" 1M
	eval "$(advice 'fivectl stats.*' fivectl remove "$mnt" 9)" | grep healthy
	eval "$(advice 'fivectl jobs.*' fivectl cancel "$mnt" 99)"
	eval "$(advice 'fivectl config.*' fivectl config "$mnt" nonsense)" | grep Usage
	fivectl pause "$mnt"
	eval "$(advice 'fivectl cancel.*' fivectl scrub --background "$mnt")"
	eval "$(advice 'fivectl resume.*' fivectl jobs "$mnt")"
	expect_equal "$(fivectl jobs --json "$mnt" | jq -c '[.paused, .jobs[-1].state]')" \
		'[false,"cancelled"]'

	unset 'devices[2]'
	remount_array -o degraded
	eval "$(advice 'fivectl damaged [^;]*' fivectl stats "$mnt")" >damaged || true
	grep -q file damaged
	truncate -s 64M new
	local replace
	replace=$(advice 'fivectl replace.*' fivectl stats "$mnt")
	eval "with_advice --accept-loss ${replace/DEVICE/new}"
	echo something | dd of=disk2 conv=notrunc status=none
	with_advice --force fivectl add "$mnt" disk2
	umount "$mnt"
}

# With stand-ins for dpkg-query, which finds nothing, and for apt-get and make.
about_installing() {
	mkdir bin
	printf '#!/bin/sh\nexit 1\n' | tee bin/dpkg-query >bin/make
	printf '#!/bin/sh\necho "$*" >>%s/installed\n' "$dir" >bin/apt-get
	chmod +x bin/*
	PATH=$dir/bin:$PATH
	expect_failure 'without these packages: gcc' "$project/scripts/package" --no-install
	expect_failure 'without these' env \
		"$(advice 'FIVEFS_NO_INSTALL=1' "$project/scripts/package")" "$project/scripts/package"
	expect_equal "$(grep -c 'install .* gcc' installed)" 1
	expect_failure 'Installing as root' "$project/scripts/package"
}

run_case "mkfs, fivefs and fsck advise what they take" about_disks
run_case "fivectl's advice names the array" about_one_of_two_arrays
run_case "scripts/package says what it installs, and can be told not to" about_installing
finish
