#!/bin/bash
# NFS through nfs-ganesha. The client is libnfs, so the kernel needs no NFS of its own.
# shellcheck source=tests/sharing/lib.bash
. "$(dirname "$0")/lib.bash"
need_from "nfs-ganesha nfs-ganesha-vfs rpcbind libnfs-utils" ganesha.nfsd rpcbind nfs-cp nfs-cat nfs-ls

# url VERSION PATH
url() {
	echo "nfs://127.0.0.1$mnt/$2?version=$1"
}

start_ganesha() {
	mkdir -p recovery
	cat >ganesha.conf <<-END
		NFS_CORE_PARAM { Bind_addr = 127.0.0.1; Enable_NLM = false; Enable_RQUOTA = false; }
		NFSV4 { Graceless = true; RecoveryRoot = "$dir/recovery"; Only_Numeric_Owners = true; }
		NFS_KRB5 { Active_krb5 = false; }
		LOG { Default_Log_Level = WARN; }
		EXPORT {
			Export_Id = 1;
			Path = "$mnt";
			Pseudo = "$mnt";
			Protocols = 3, 4;
			SecType = sys;
			CLIENT { Clients = 127.0.0.1; Access_Type = RW; Squash = No_Root_Squash; }
			FSAL { Name = VFS; }
		}
	END
	is_listening 111 || { rpcbind -f & }
	wait_until is_listening 111
	ganesha.nfsd -F -f "$dir/ganesha.conf" -p "$dir/ganesha.pid" -L "$dir.ganesha" &
	ganesha=$!
	wait_until is_listening 2049
	eventually nfs-ls "$(url 4 "")"
}

# Large writes go by version 3: libnfs 4.0 cannot send them by version 4, to any file system.
copies_both_ways() {
	new_array 256M 256M 256M
	mkdir "$mnt/many"
	touch "$mnt"/many/{1..2000}
	random_file "$mnt/local" 20M
	random_file large 50M
	random_file small 1000
	start_ganesha
	nfs-cp large "$(url 3 large)"
	nfs-cp small "$(url 4 small)"
	local version
	for version in 3 4; do
		nfs-cat "$(url $version local)" | cmp - "$mnt/local"
		expect_equal "$(nfs-ls "$(url $version many)" | awk '{ print $NF }' | sort -n)" \
			"$(seq 2000)"
	done
	stop_server "$ganesha"

	remount_array -o rw
	cmp large "$mnt/large"
	cmp small "$mnt/small"
	start_ganesha
	nfs-cat "$(url 4 large)" | cmp - large
	stop_server "$ganesha"
	check_array
}

copies_while_moving() {
	new_array 256M 256M 256M
	mkdir "$mnt/work"
	random_file data 16M
	start_ganesha
	start_moving "$mnt/work"
	local i clients=()
	for i in {1..8}; do
		{ nfs-cp data "$(url 3 "work/$i")" && nfs-cat "$(url 4 "work/$i")" | cmp - data; } &
		clients+=($!)
	done
	for i in "${clients[@]}"; do
		wait "$i"
	done
	stop_moving
	stop_server "$ganesha"
	remount_array -o rw
	for i in {1..8}; do
		cmp data "$mnt/work/$i"
	done
	check_array
}

run_case "NFS: copies both ways, a long listing, and a remount" copies_both_ways
run_case "NFS: eight clients write and read back while their files move" copies_while_moving
finish
