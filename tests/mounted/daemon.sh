#!/bin/bash
# The daemon's life: what is durable when, and each way in which a mount ends.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need dirty_mapping rewrite_and_read fusermount3 unshare flock

# survives_crash COMMAND...: the command makes $mnt/file, a copy of data, durable.
survives_crash() {
	new_array 64M 64M
	random_file data 300001
	"$@"
	crash_array
	mount_array
	cmp data "$mnt/file"
	check_array
}

copy_then() {
	cp data "$mnt/file"
	"$@"
}

copy_by_dd() {
	dd if=data of="$mnt/file" bs=64K "$@"
}

copy_on_sync_mount() {
	remount_array -o sync
	copy_by_dd
	mv "$mnt/file" "$mnt/other"
	mv "$mnt/other" "$mnt/file"
}

syncfs_here() {
	sync --file-system "$mnt"
}

fivectl_sync() {
	fivectl sync "$mnt"
}

releases_disks() {
	make_images 64M 64M
	mount_array
	local spare
	spare=$(findmnt -n -o SOURCE "$mnt")
	expect_equal "$(findmnt -n -o FSTYPE "$mnt")" fuseblk.fivefs
	spare=$(<"/sys/block/${spare##*/}/loop/backing_file")
	random_file data 20M
	cp data "$mnt"
	"$@" "$mnt"
	cp --sparse=always disk0 copy0
	cp --sparse=always disk1 copy1
	flock --nonblock disk0 true
	wait_until daemon_is_gone
	wait_until eval "! grep -qsF '$spare' /sys/block/loop*/loop/backing_file"
	fivefs copy0 copy1 "$mnt"
	cmp data "$mnt/data"
}

plain_fuse() {
	make_images 64M 64M
	mount_array -o noblkdev
	expect_equal "$(findmnt -n -o FSTYPE "$mnt")" fuse.fivefs
	random_file data 20M
	cp data "$mnt"
	umount "$mnt"
	mount_array -o noblkdev
	cmp data "$mnt/data"
	fivectl unmount "$mnt"
	flock --nonblock disk0 true
}

busy_mount_stays() {
	new_array 64M
	exec 3>"$mnt/open"
	expect_failure 'in use' fivectl unmount "$mnt"
	echo still >&3
	exec 3>&-
	check_array
}

stops_on_sigterm() {
	make_images 64M 64M
	fivefs -f "${devices[@]}" "$mnt" &
	local daemon=$!
	wait_until mountpoint -q "$mnt"
	random_file data 3M
	dirty_mapping data "$mnt/mapped" >ready &
	wait_until test -s ready
	cp data "$mnt/written"
	kill -TERM "$daemon"
	wait "$daemon"
	expect_equal "$(findmnt -n "$mnt" || true)" ""
	mount_array
	cmp data "$mnt/mapped"
	cmp data "$mnt/written"
	check_array
}

# New files bypass the page cache, so each write has the kernel drop what the readers have cached.
stops_while_busy() {
	make_images 128M 128M
	local round daemon i
	for ((round = 0; round < (${FIVEFS_SOAK:-0} ? 100 : 2); round++)); do
		fivefs -f -o noblkdev "${devices[@]}" "$mnt" &
		daemon=$!
		wait_until mountpoint -q "$mnt"
		for i in 1 2 3 4; do
			rewrite_and_read "$mnt/$round-$i" >"busy$round-$i" &
		done
		for i in 1 2 3 4; do
			wait_until test -s "busy$round-$i"
		done
		kill -TERM "$daemon"
		wait "$daemon"
		wait
		rm disk0 disk1
		make_images 128M 128M
	done
}

# Formatting starts the threads that stand in for io_uring before the daemon listens for signals.
stops_without_uring() {
	make_images 64M 64M
	FIVEFS_NO_URING=1 fivefs -f "${devices[@]}" "$mnt" 2>said &
	wait_until fivectl jobs "$mnt"
	grep 'in place of io_uring: FIVEFS_NO_URING' said
	fivectl stats "$mnt" | grep 'Threads stand in for io_uring'
	random_file data 100K
	cp data "$mnt"
	kill -TERM $!
	wait $!
	mount_array
	cmp data "$mnt/data"
}

spares_a_later_mount() {
	new_array 64M
	local daemon
	daemon=$(daemon_pid)
	exec 3>"$mnt/open"
	umount --lazy "$mnt"
	mount -t tmpfs later "$mnt"
	kill -TERM "$daemon"
	wait_until daemon_is_gone
	expect_equal "$(findmnt -n -o SOURCE "$mnt")" later
}

lazy_unmount_is_explained() {
	new_array 64M
	sleep 60 3>"$mnt/open" &
	wait_until test -e "$mnt/open"
	umount --lazy "$mnt"
	expect_failure "no longer mounted here, but sleep .process $!. still has a file" mount_array
	kill $!
	mount_array
}

forced_unmount_is_explained() {
	make_images 64M
	fivefs -f disk0 "$mnt" 2>said &
	wait_until mountpoint -q "$mnt"
	echo kept >"$mnt/file"
	mkdir bound
	mount --bind "$mnt" bound
	umount --force bound
	if wait $!; then die "the daemon exited with 0"; fi
	grep "$mnt was cut off" said
	umount "$mnt"
	mount_array
	expect_equal "$(<"$mnt/file")" kept
}

dead_daemon_is_named() {
	new_array 64M
	kill -KILL "$(daemon_pid)"
	wait_until daemon_is_gone
	expect_failure "daemon has died.*umount $mnt" mount_array
}

all_disks_die() {
	make_images 64M 64M
	attach_loops
	mount_array
	random_file "$mnt/before" 1M
	truncate -s 0 disk0 disk1
	losetup --set-capacity "${devices[0]}"
	losetup --set-capacity "${devices[1]}"
	expect_failure 'Input/output|Read-only' dd if=/dev/zero of="$mnt/after" bs=1M count=8 conv=fsync
	expect_failure 'Input/output|Read-only' mkdir "$mnt/later"
	unmount_array
}

has_threads() {
	(($(cat "/proc/$1"/task/*/comm | grep -cx requests) > $2))
}

# The array's one disk is an image on another array, whose daemon is then stopped.
waiting_holds_up_nobody() {
	mkdir lower
	make_images 256M
	fivefs -o noblkdev disk0 "$dir/lower"
	devices=("$dir/lower/image")
	mkfs.fivefs --size 128M "${devices[@]}"
	mount_array -o noblkdev
	random_file data 64K
	local i readers=()
	tee "$mnt"/file{1..40} <data >/dev/null
	remount_array -o noblkdev,noatime
	ls -l "$mnt" >/dev/null
	kill -STOP "$(daemon_pid "$dir/lower")"
	for i in {1..40}; do
		dd if="$mnt/file$i" of="copy$i" bs=64K iflag=direct status=none &
		readers+=($!)
	done
	wait_until has_threads "$(daemon_pid)" 40
	stat --cached=never "$mnt"
	kill -CONT "$(daemon_pid "$dir/lower")"
	for i in {1..40}; do
		wait "${readers[i - 1]}"
		cmp data "copy$i"
	done
	unmount_array
}

read_only_writes_nothing() {
	new_array 64M 64M
	echo kept >"$mnt/file"
	sync "$mnt/file"
	crash_array
	local before
	before=$(fingerprint "${devices[@]}")
	mount_array -o ro
	expect_equal "$(<"$mnt/file")" kept
	expect_failure 'Read-only' touch "$mnt/new"
	sync --file-system "$mnt"
	unmount_array
	expect_equal "$(fingerprint "${devices[@]}")" "$before"
}

mount_flags() {
	new_array 64M
	expect_equal "$(findmnt -n -o VFS-OPTIONS "$mnt")" rw,relatime
	remount_array -o defaults,nofail,x-systemd.requires=a,nosuid,nodev,noexec,noatime
	expect_equal "$(findmnt -n -o VFS-OPTIONS "$mnt")" rw,nosuid,nodev,noexec,noatime
	remount_array -o norecovery
	expect_equal "$(findmnt -n -o VFS-OPTIONS "$mnt")" ro,relatime
	remount_array -o fsname=photos
	expect_equal "$(findmnt -n -o SOURCE "$mnt")" photos
}

without_root() {
	mkdir home
	cp "$build"/{fivefs,mkfs.fivefs,fivectl} home
	chown 65534:65534 home "$mnt"
	random_file data 3M
	cat >as_user <<-'END'
		cd home
		./mkfs.fivefs --size 64M a b
		./fivefs a b ../mnt
		cp ../data ../mnt
		fusermount3 -u ../mnt
		./fivefs b a ../mnt
		cmp ../data ../mnt/data
		./fivectl unmount ../mnt
	END
	# Without udev /dev/fuse is for root alone, so the user gets the usual node in a namespace.
	cat >as_root <<-'END'
		mkdir nodes
		mount -t tmpfs nodes nodes
		mknod -m 666 nodes/fuse c 10 229
		mount --bind nodes/fuse /dev/fuse
		setpriv --reuid=65534 --regid=65534 --clear-groups bash -ex as_user
	END
	without_arrays bash -e as_root
}

run_case "fsync outlives a crash" survives_crash copy_by_dd conv=fsync
run_case "O_DSYNC outlives a crash" survives_crash copy_by_dd oflag=dsync
run_case "O_SYNC with O_DIRECT outlives a crash" survives_crash copy_by_dd oflag=sync,direct
run_case "a sync mount outlives a crash" survives_crash copy_on_sync_mount
run_case "fivectl sync outlives a crash" survives_crash copy_then fivectl_sync
# Older kernels tell FUSE nothing of syncfs().
if printf '6.18\n%s\n' "$(uname -r)" | sort --check=quiet --version-sort; then
	run_case "syncfs outlives a crash" survives_crash copy_then syncfs_here
else
	echo "note    this kernel passes on no syncfs, so that case does not apply"
fi
run_case "five seconds outlive a crash" survives_crash copy_then sleep 5
run_case "umount waits for the disks" releases_disks umount
run_case "fivectl unmount waits for the disks" releases_disks fivectl unmount
run_case "on plain FUSE the next mount waits for the last daemon" plain_fuse
run_case "a mount in use stays" busy_mount_stays
run_case "SIGTERM saves dirty mapped pages" stops_on_sigterm
run_case "SIGTERM while new files are written and read" stops_while_busy
run_case "threads stand in for io_uring, say so, and stop on SIGTERM" stops_without_uring
run_case "SIGTERM spares a later mount in the same place" spares_a_later_mount
run_case "after umount -l, a new mount names who keeps the old" lazy_unmount_is_explained
run_case "after umount -f of a bind mount, the daemon says why it ends" forced_unmount_is_explained
run_case "a dead daemon's mount is named" dead_daemon_is_named
run_case "umount finishes with every disk dead" all_disks_die
run_case "requests that wait for a disk hold up no other" waiting_holds_up_nobody
run_case "a read-only mount recovers and writes nothing" read_only_writes_nothing
run_case "mount flags reach the kernel" mount_flags
run_case "without root, on images" without_root
finish
