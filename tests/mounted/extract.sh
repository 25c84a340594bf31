#!/bin/bash
# fsck.fivefs --extract: what comes out, and what it does with the target.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"

# expect_extract STATUS PATTERN ARGUMENT...
expect_extract() {
	local wanted=$1 pattern=$2 said status=0
	shift 2
	said=$(fsck.fivefs --extract "$@" 2>&1) || status=$?
	if ((status != wanted)) || ! grep -Eqz -- "$pattern" <<<"$said"; then
		die "line ${BASH_LINENO[0]}: status $status, and not $wanted with '$pattern': $said"
	fi
}

describe_tree() (
	cd "$1"
	find . -mindepth 1 \( -type d -printf '%p %M %U:%G %T@\n' -o \
		-printf '%p %M %U:%G %T@ %s %n %l\n' \) | sort
	find . -type f -size -9000 -exec cksum {} + | sort
	find . -mindepth 1 -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex
)

fill_array() {
	mkdir -p "$mnt/a/b" "$mnt/closed" "$mnt/many"
	touch "$mnt"/many/{1..300} "$mnt"/$'odd\nname'
	random_file "$mnt/a/b/large" 3M
	ln "$mnt/a/b/large" "$mnt/closed/twin"
	random_file "$mnt/a/tool" 100
	chown 12:34 "$mnt/a/tool"
	setfattr -n user.note -v hello "$mnt/a/tool" "$mnt/a"
	setfacl -m u:77:r "$mnt/a/tool"
	setfacl -d -m g:88:rx "$mnt/a"
	chmod 4555 "$mnt/a/tool"
	ln -s /etc/nowhere "$mnt/a/link"
	mkfifo "$mnt/a/pipe"
	echo end | dd of="$mnt/sparse" bs=1G seek=5 status=none
	chmod 500 "$mnt/closed"
}

new_target() {
	mkdir out
	mount -t tmpfs -o "size=$1" target out
}

everything_comes_out() {
	new_array 64M 64M 64M
	fill_array
	describe_tree "$mnt" >wanted
	expect_extract 8 'in use' busy "${devices[@]}"
	unmount_array
	local before
	before=$(fingerprint "${devices[@]}")
	expect_extract 0 'Extracted 307 whole' out "${devices[@]}"
	describe_tree out | diff wanted -
	(($(stat -c %b out/sparse) < 1000))
	expect_equal "$(tail -c 4 out/sparse)" end
	expect_equal "$(fingerprint "${devices[@]}")" "$before"

	rm out/closed/twin
	echo mine >out/many/7
	rm -r out/a/b
	mkdir elsewhere
	ln -s ../../elsewhere out/a/b
	expect_extract 4 '/a/b: cannot.*/many/7: cannot.*304 were there' out "${devices[@]}"
	expect_equal "$(cat out/many/7)" mine
	expect_equal "$(ls elsewhere)" ''

	chmod 755 .
	chmod 644 "${devices[@]}"
	install -d -o 65534 theirs
	cp "$(command -v fsck.fivefs)" .
	as_nobody ./fsck.fivefs --extract theirs "${devices[@]}" >said
	grep -q 'lack their owners' said
	expect_equal "$(stat -c '%a %u' theirs/a/tool)" '555 65534'
	rm theirs/closed/twin
	as_nobody ./fsck.fivefs --extract theirs "${devices[@]}"
	expect_equal "$(stat -c %h theirs/closed/twin)" 2
}

a_full_target_stops_it() {
	make_images 64M 64M 64M
	mkfs.fivefs --quiet --copies 2 "${devices[@]}"
	mount_array
	random_file data 1M
	tee "$mnt"/{1..4} <data >/dev/null
	unmount_array
	truncate -s 0 disk1
	truncate -s 64M disk1
	new_target 2500k
	expect_extract 8 'without.*disk1.*Extracted 2 whole.*out is full, at /3' out "${devices[@]}"
	expect_equal "$(echo out/*)" 'out/1 out/2'
	mount -o remount,size=5M out
	expect_extract 0 'Extracted 2 whole.*2 were there' out "${devices[@]}"
	cat data{,,,} | cmp - <(cat out/*)

	expect_extract 8 'cannot write in data/x' data/x disk0 disk2
	expect_extract 8 'none of the devices' out disk1
	expect_extract 16 'leave out' out -y disk0
}

run_case "names, links, owners, times and attributes come out" everything_comes_out
run_case "a full target stops it, and it goes on later" a_full_target_stops_it
finish
