# The harness of the mounted tests. A script sources this, calls run_case for each case, and ends
# with finish:
#
#	keeps_a_file() {
#		new_array 128M 128M
#		echo hello >"$mnt/file"
#		remount_array
#		expect_equal "$(<"$mnt/file")" hello
#	}
#	run_case "a file survives a remount" keeps_a_file
#	finish
#
# A case runs under `set -e` in an empty directory $dir, with a mount point $mnt. Its output is
# shown only if it fails. Afterwards its processes, mounts and loop devices are removed. The
# programs are on the PATH. Arguments of the script pick the cases whose names contain them.
#
# FIVEFS_BUILD  the directory with the programs (default: build)
# FIVEFS_SOAK=1 longer cases
# case_seconds  a script may set it before a run_case (default: 120, or 1200 when soaking)

set -u -o pipefail
export LC_ALL=C

project=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
build=$(realpath -m "${FIVEFS_BUILD:-$project/build}")
PATH=$build:$build/tests/mounted:$PATH:/usr/sbin:/sbin
case_seconds=$((${FIVEFS_SOAK:-0} ? 1200 : 120))
wanted_cases=("$@")
passed=0 failed=0 dir='' mnt='' devices=()

finish() {
	echo "$passed passed, $failed failed"
	((failed == 0 && passed > 0))
}

cannot_run() {
	echo "FAILED  ${0##*/} cannot run: $1"
	echo "$passed passed, $((failed + 1)) failed"
	exit 1
}

need() {
	local program
	for program; do
		command -v "$program" >/dev/null || cannot_run "$program is missing"
	done
}

# ---- checks ----

die() {
	echo "$*" >&2
	exit 1
}

expect_equal() {
	[[ $1 == "$2" ]] || die "line ${BASH_LINENO[0]}: got '$1', expected '$2'"
}

# expect_failure PATTERN COMMAND...: it fails, and its stderr matches the extended pattern.
expect_failure() {
	local pattern=$1 said
	shift
	if said=$("$@" 2>&1 >/dev/null); then
		die "line ${BASH_LINENO[0]}: '$*' succeeded"
	fi
	grep -Eqz -- "$pattern" <<<"$said" ||
		die "line ${BASH_LINENO[0]}: '$*' said '$said', not '$pattern'"
}

# wait_until COMMAND...: gives it 30 seconds to succeed.
wait_until() {
	local deadline=$((SECONDS + 30))
	until "$@"; do
		((SECONDS < deadline)) || die "line ${BASH_LINENO[0]}: '$*' never came true"
		sleep 0.02
	done
}

# ---- disks and arrays ----

# make_images SIZE...: sparse files $dir/disk0 and so on, listed in $devices.
make_images() {
	local size
	devices=()
	for size; do
		devices+=("$dir/disk${#devices[@]}")
		truncate -s "$size" "${devices[-1]}"
	done
}

# Puts a loop device in front of each of $devices. The arguments go to losetup.
attach_loops() {
	local i
	for i in "${!devices[@]}"; do
		devices[i]=$(losetup --find --show "$@" "${devices[i]}")
	done
}

# The arguments go to fivefs.
mount_array() {
	fivefs "$@" "${devices[@]}" "$mnt"
}

# new_array SIZE...: formats and mounts image files.
new_array() {
	make_images "$@"
	mkfs.fivefs --quiet "${devices[@]}"
	mount_array
}

case_processes() {
	grep -lszxF "FIVEFS_CASE=$dir" /proc/[0-9]*/environ | cut -d/ -f3 || true
}

# The daemon that serves $mnt, or the mount point given.
daemon_pid() {
	local pid words
	for pid in $(case_processes); do
		mapfile -d '' words 2>/dev/null <"/proc/$pid/cmdline" || continue
		if ((${#words[@]})) && [[ ${words[0]##*/} == fivefs && ${words[-1]} == "${1:-$mnt}" ]]; then
			echo "$pid"
		fi
	done
}

daemon_is_gone() {
	[[ -z $(daemon_pid "$@") ]]
}

unmount_array() {
	umount "$mnt"
	wait_until daemon_is_gone
}

remount_array() {
	unmount_array
	mount_array "$@"
}

# Kills the daemon, which loses all that it had not yet written.
crash_array() {
	kill -KILL "$(daemon_pid)"
	wait_until daemon_is_gone
	umount --lazy "$mnt"
}

# Unmounts, and has fsck find nothing wrong.
check_array() {
	unmount_array
	fsck.fivefs -n "${devices[@]}"
}

# random_file PATH SIZE
random_file() {
	head -c "$2" /dev/urandom >"$1"
}

# The bytes that df promises on $mnt.
available_bytes() {
	echo $(($(stat -f -c '%a * %S' "$mnt")))
}

# Changes whenever one of the files is written.
fingerprint() {
	stat -c '%n %s %y' "$@"
	cksum "$@"
}

as_nobody() {
	setpriv --reuid=65534 --regid=65534 --clear-groups "$@"
}

# Runs a command in a mount namespace of its own, which sees no array and so keeps none alive.
without_arrays() {
	# shellcheck disable=SC2016 # for the inner shell
	unshare --mount sh -c 'umount -lc --all -t fuse.fivefs,fuseblk.fivefs; exec "$@"' - "$@"
}

# ---- running a case ----

end_processes() {
	local pid
	for pid in $(case_processes); do
		kill -KILL "$pid" 2>/dev/null
	done
}

clean_up() {
	[[ -n $dir ]] || return 0
	local target loop file
	end_processes
	findmnt -rn -o TARGET | tac | while read -r target; do
		[[ $target != "$dir"/* ]] || umount --lazy --no-canonicalize "$target"
	done
	losetup --list --noheadings --output NAME,BACK-FILE | while read -r loop file; do
		[[ $file != "$dir"/* ]] || losetup --detach "$loop"
	done
	rm -rf --one-file-system "$dir" "$dir".*
	dir=''
}

is_wanted() {
	local word
	for word in "${wanted_cases[@]}"; do
		[[ $1 != *"$word"* ]] || return 0
	done
	((${#wanted_cases[@]} == 0))
}

enter_case() {
	local log=log_path=$dir.sanitizer
	export FIVEFS_CASE=$dir
	export ASAN_OPTIONS=${ASAN_OPTIONS:-}:$log UBSAN_OPTIONS=${UBSAN_OPTIONS:-}:$log
	export TSAN_OPTIONS=${TSAN_OPTIONS:-}:$log
	export LSAN_OPTIONS=suppressions=$project/tests/mounted/leaks.supp:print_suppressions=0
	set -eE
	shopt -s inherit_errexit
	trap 'echo "line $LINENO: $BASH_COMMAND: status $?" >&2' ERR
	cd "$dir"
	"$@"
}

# Fails if the case does, or runs out of time. Ending its daemon frees whatever waits for a mount.
await_case() {
	local pid=$1 timer ended='' status
	FIVEFS_CASE=$dir sleep "$case_seconds" >/dev/null 2>&1 &
	timer=$!
	wait -n -p ended "$pid" "$timer"
	status=$?
	if [[ ${ended:-} == "$timer" ]]; then
		echo "still running after $case_seconds seconds" >>"$dir.log"
		kill -KILL "$pid"
		status=1
	fi
	end_processes
	wait "$pid" "$timer"
	return "$status"
} 2>/dev/null

# run_case NAME COMMAND...
run_case() {
	local name=$1 began=$SECONDS
	shift
	is_wanted "$name" || return 0
	dir=$(realpath "$(mktemp -d -t fivefs-test.XXXXXX)") mnt=$dir/mnt
	chmod 755 "$dir"
	mkdir "$mnt"
	(enter_case "$@") </dev/null >"$dir.log" 2>&1 &
	if await_case $! && ! compgen -G "$dir.sanitizer*" >/dev/null; then
		echo "ok      $name ($((SECONDS - began)) s)"
		passed=$((passed + 1))
	else
		echo "FAILED  $name"
		tail -qn 100 "$dir".* | sed 's/^/        /'
		failed=$((failed + 1))
	fi
	clean_up
}

trap clean_up EXIT
trap 'exit 130' INT TERM HUP
((EUID == 0)) || cannot_run "it needs root"
[[ -c /dev/fuse ]] || cannot_run "there is no /dev/fuse"
need fivefs mkfs.fivefs fsck.fivefs fivectl losetup findmnt setpriv
