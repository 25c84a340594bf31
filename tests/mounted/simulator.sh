#!/bin/bash
# fivesim as people run it, on a trace that a mounted array recorded.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need fivesim jq

replays_a_recorded_trace() {
	new_array 128M 128M
	random_file "$mnt/file" 4M
	remount_array
	fivectl trace "$mnt" >trace.csv &
	local recorder=$!
	# shellcheck disable=SC2317 # wait_until calls it
	has_recorded() {
		dd if="$mnt/file" of=/dev/null bs=64K iflag=direct status=none
		(($(wc -l <trace.csv) > 64))
	}
	wait_until has_recorded
	kill -TERM "$recorder"
	wait "$recorder" || true
	fivesim replay trace.csv --disks 2xhdd --json >hdd.json
	fivesim replay - --disks 2xnvme --json <trace.csv >nvme.json
	expect_equal "$(jq .requests hdd.json)" "$(grep -c ',read,' trace.csv)"
	expect_equal "$(jq -s '.[0].mean_ms > .[1].mean_ms' hdd.json nvme.json)" true
	check_array
}

plans_and_compares() {
	awk 'BEGIN { print "time,op,offset,size"
		for (i = 0; i < 500; i++) print i / 100 ",read," (i * 7919 % 50000) * 4096 ",4096" }' >t.csv
	expect_equal "$(fivesim plan t.csv --target 1ms --disks hdd -o tier=fast --most 2 --json |
		jq -r '"\(.add) \(.model)"')" "1 ssd"
	local status=0
	fivesim plan t.csv --target 1us --most 2 >plan.txt || status=$?
	expect_equal "$status" 3
	grep -q 'No addition of up to 2 disks' plan.txt
	expect_equal "$(fivesim replay t.csv --disks 2xhdd --compare migration --json |
		jq '.runs | length')" 8
}

prints_claims_and_charts() {
	fivesim paper borgwardt --quick --json --svg charts/new >first.json
	fivesim paper Borgwardt --quick --json --seed 1 | cmp - first.json
	expect_equal "$(jq '.claims[0] | [.paper, .holds]' -c first.json)" '[100,true]'
	expect_equal "$(fivesim paper borgwardt --quick --runs 3 --json | jq .seeds)" 3
	grep -q 'MB a second' charts/new/borgwardt-rate.svg
}

explains_bad_input() {
	printf 'time,op,offset,size\n0,read,0,512\n1,maybe,0,512\n' >bad.csv
	expect_failure 'bad.csv, line 3: the op "maybe"' fivesim replay bad.csv --disks hdd
	expect_failure 'gone.csv: No such file' fivesim replay gone.csv --disks hdd
	expect_failure 'needs disks' fivesim replay bad.csv
	expect_failure 'with its unit' fivesim plan bad.csv --target 20
	expect_failure 'pyramid-sp' fivesim replay bad.csv --disks hdd -o migration=fast
	expect_failure 'does not take --disks' fivesim paper lee --disks hdd
	expect_failure 'from 2 to' fivesim paper lee --runs 1
	expect_failure 'choose five, ore' fivesim paper six
}

reads_pipes_and_compressed_files() {
	local program
	awk 'BEGIN { for (i = 0; i < 5000; i++) print i % 3 "," i * 8 ",4096,r," i / 100 + 0.001 }' >t
	fivesim replay t --disks ssd --json >plain.json
	expect_equal "$(jq -c '[.format, .requests, .files]' plain.json)" '["SPC",5000,3]'
	fivesim replay <(cat t) --disks ssd --json | cmp - plain.json
	for program in gzip xz; do
		"$program" -1 <t >packed
		fivesim replay packed --disks ssd --json | cmp - plain.json
		truncate -s -4 packed
		expect_failure 'damaged or cut short' fivesim replay packed --disks ssd
	done
	tar -czf t.tgz t
	expect_failure 'is a tar archive' fivesim replay t.tgz --disks ssd
	expect_failure 'no header and no requests' fivesim replay <(yes) --disks ssd
	expect_failure 'at most 8192 bytes' fivesim replay <(tr '\0' x </dev/zero) --disks ssd
}

run_case "pipes and compressed files are read, and endless garbage is not" \
	reads_pipes_and_compressed_files
run_case "a recorded trace replays" replays_a_recorded_trace
run_case "plan and --compare answer" plans_and_compares
run_case "a paper gives claims and charts" prints_claims_and_charts
run_case "bad input is explained" explains_bad_input
finish
