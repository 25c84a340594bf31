#!/bin/bash
# PostgreSQL with data checksums, under pgbench while its extents move, and the daemon killed.
# shellcheck source=tests/sharing/lib.bash
. "$(dirname "$0")/lib.bash"
PATH=$(find /usr/lib/postgresql -maxdepth 2 -name bin 2>/dev/null | sort -V | tail -n 1):$PATH
need_from postgresql initdb postgres pgbench pg_checksums pg_amcheck psql

rounds=$((${FIVEFS_SOAK:-0} ? 20 : 3))
export PGUSER=nobody PGDATABASE=postgres

# A small cache and frequent checkpoints keep the table files, and not only the log, being written.
start_postgres() {
	setpriv --reuid=65534 --regid=65534 --clear-groups postgres -D "$mnt/data" -k "$PGHOST" \
		-c listen_addresses= -c shared_buffers=8MB -c max_wal_size=48MB -c min_wal_size=32MB \
		-c restart_after_crash=off >>"$dir.postgres" 2>&1 &
	postgres=$!
	eventually pg_isready -q
}

query() {
	psql -XAt -c "$1"
}

# pgbench logs a transaction once its commit has been acknowledged, and flushes the log as it ends.
acknowledged() {
	cat "$dir"/commits.* 2>/dev/null | grep -cE '^[0-9]+ [0-9]+ [0-9]+ 0 [0-9]+ [0-9]+$' || true
}

has_worked() {
	echo "$(acknowledged) commits, $(moved_bytes) bytes moved"
	(($(acknowledged) >= $1 && $(moved_bytes) >= $2))
}

crash_under_load() {
	local before
	before=$(acknowledged)
	pgbench --no-vacuum --client=8 --time=600 --log --log-prefix="$dir/commits.$1" &
	local bench=$!
	start_moving "$mnt/data/base" 2>/dev/null
	eventually has_worked $((before + 1000 + RANDOM % 1000)) $((32 * 2 ** 20))
	crash_array
	kill -QUIT "$postgres" || true
	wait "$postgres" "$bench" "$mover" || true
	mount_array
	start_postgres
}

verify_database() {
	local kept total
	kept=$(query 'select count(*) from pgbench_history')
	echo "$kept transactions are there, of $(acknowledged) acknowledged"
	((kept >= $(acknowledged)))
	total=$(query 'select sum(delta) from pgbench_history')
	expect_equal "$(query 'select sum(abalance) from pgbench_accounts')" "$total"
	expect_equal "$(query 'select sum(tbalance) from pgbench_tellers')" "$total"
	expect_equal "$(query 'select sum(bbalance) from pgbench_branches')" "$total"
	pg_amcheck --install-missing --heapallindexed --parent-check
}

survives_crashes() {
	local round
	export PGHOST=$dir/socket
	new_array 512M 512M 512M 512M
	fivectl config "$mnt" copies="$1" >/dev/null
	install -d -o 65534 -m 700 "$mnt/data" "$PGHOST"
	as_nobody initdb --data-checksums --auth=trust --username=nobody "$mnt/data" >/dev/null
	start_postgres
	pgbench --initialize --quiet --scale=3
	for ((round = 0; round < rounds; round++)); do
		crash_under_load $round
		verify_database
	done
	stop_server "$postgres"
	eventually fivectl unmount "$mnt"
	mount_array
	as_nobody pg_checksums --check "$mnt/data"
	fivectl scrub "$mnt"
	check_array
}

run_case "PostgreSQL recovers every commit, with one copy" survives_crashes 1
run_case "PostgreSQL recovers every commit, with two copies" survives_crashes 2
finish
