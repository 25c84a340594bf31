#!/bin/bash
# SMB3 through Samba, with Windows attributes and streams kept as extended attributes.
# shellcheck source=tests/sharing/lib.bash
. "$(dirname "$0")/lib.bash"
need_from "samba samba-vfs-modules smbclient attr" smbd smbclient smbpasswd getfattr

start_samba() {
	mkdir -p samba
	cat >smb.conf <<-END
		[global]
		server role = standalone server
		interfaces = 127.0.0.1
		bind interfaces only = yes
		smb ports = 445
		disable netbios = yes
		load printers = no
		disable spoolss = yes
		log file = $dir.samba
		ncalrpc dir = $dir/samba/rpc
		private dir = $dir/samba
		lock directory = $dir/samba
		state directory = $dir/samba
		cache directory = $dir/samba
		pid directory = $dir/samba
		usershare path =

		[array]
		path = $mnt/share
		read only = no
		vfs objects = acl_xattr streams_xattr
	END
	printf 'test\ntest\n' | smbpasswd -c smb.conf -s -a nobody
	setsid smbd --foreground --no-process-group --configfile="$dir/smb.conf" &
	samba=$!
	wait_until is_listening 445
}

smb() {
	smbclient //127.0.0.1/array --configfile="$dir/smb.conf" --user=nobody%test --command="$1"
}

new_share() {
	new_array 256M 256M 256M
	install -d -o nobody "$mnt/share"
	start_samba
}

stop_samba() {
	stop_server "$samba"
	eventually fivectl unmount "$mnt"
}

copies_a_tree() {
	new_share
	mkdir out back
	cp -r "$project/src" out
	random_file out/large 50M
	start_moving "$mnt/share"
	smb 'lcd out; prompt; recurse; mput *'
	smb 'lcd back; prompt; recurse; mget *'
	stop_moving
	diff -r out back
	stop_samba
	mount_array
	diff -r out "$mnt/share"
	expect_equal "$(stat -c %U "$mnt/share/large")" nobody
	check_array
}

keeps_windows_attributes() {
	new_share
	echo text >text
	smb 'put text Report; put text Report:note; setmode Report +h; rename Report Final'
	stop_samba
	mount_array
	getfattr -n security.NTACL "$mnt/share/Final"
	start_samba
	smb 'allinfo FINAL' | tee info
	grep -q '^attributes: .*H' info
	smb 'get Final:note note'
	cmp text note
	echo secret | install -m 600 /dev/stdin "$mnt/share/private"
	expect_failure ACCESS_DENIED eval "smb 'get private' >&2"
	stop_samba
	fsck.fivefs -n "${devices[@]}"
}

run_case "SMB: a tree goes there and back while it moves" copies_a_tree
run_case "SMB: attributes, streams and permissions survive a remount" keeps_windows_attributes
finish
