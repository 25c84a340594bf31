#!/bin/bash
# Settings and hints on a mount: each shows in the layout, and none harms the data.
# shellcheck source=tests/mounted/lib.bash
. "$(dirname "$0")/lib.bash"
need jq fallocate

# layout NAME FILTER
layout() {
	fivectl layout --json "$mnt" "$mnt/$1" | jq -c "$2"
}

# put NAME SIZE: writes a file, and keeps its twin for check_twins.
put() {
	mkdir -p "twins/$(dirname "$1")"
	random_file "twins/$1" "$2"
	cp "twins/$1" "$mnt/$1"
}

# append NAME SIZE PIECE: the same, through one descriptor, with every piece synced.
append() {
	mkdir -p twins
	random_file "twins/$1" "$2"
	dd if="twins/$1" of="$mnt/$1" bs="$3" oflag=sync status=none
}

check_twins() {
	remount_array
	diff -r twins "$mnt"
	check_array
}

# Without migration, so that files stay where placement put them.
still_array() {
	new_array "$@"
	fivectl config "$mnt" migration=off
}

disk_of() {
	layout "$1" '.regions[0].extents[0].disk'
}

region_kib() {
	layout "$1" '[.regions[] | .width * .depth * .height * 4]'
}

read_hard() {
	local pass
	for ((pass = 0; pass < 20; pass++)); do
		dd if="$mnt/$1" of=/dev/null bs=1M iflag=direct status=none
	done
}

hints_give_their_shape() {
	still_array 128M 128M 128M 128M
	mkdir -p "$mnt/shaped" "$mnt/wide"
	fivectl set "$mnt/shaped" width=3 depth=128K
	fivectl set "$mnt/wide" width=8
	mkdir "$mnt/shaped/below"
	put shaped/small 100K
	put shaped/below/large 21000K
	put wide/file 8M
	expect_equal "$(layout shaped/small '[.regions[] | [.width, .depth]] | unique')" '[[3,32]]'
	expect_equal "$(layout shaped/below/large '[.regions[] | [.width, .depth]] | unique')" '[[3,32]]'
	expect_equal "$(layout wide/file '[.regions[].width] | unique')" '[4]'
	check_twins
}

request_and_throughput_set_the_depth() {
	still_array 128M 128M 128M 128M
	fivectl config "$mnt" placement=cm
	mkdir "$mnt/records" "$mnt/objects"
	fivectl set "$mnt/records" request=8K
	fivectl set "$mnt/objects" request=2M
	put records/file 2M
	put objects/alone 2M
	expect_equal "$(layout records/file '.regions[0] | [.width, .depth]')" '[4,2]'
	expect_equal "$(layout objects/alone '.regions[0].width > 1')" true
	fivectl config "$mnt" throughput=1000000
	put objects/crowded 2M
	expect_equal "$(layout objects/crowded '.regions[0].width')" 1
	check_twins
}

growth_follows_its_rule() {
	still_array 256M
	fivectl config "$mnt" growth=buddy
	append buddy 256K 4K
	expect_equal "$(region_kib buddy)" '[4,4,8,16,32,64,128]'
	fivectl config "$mnt" growth=restricted-buddy block-sizes=8K:32K
	append restricted 96K 4K
	expect_equal "$(region_kib restricted)" '[8,8,8,8,32,32]'
	fivectl config "$mnt" grow-factor=2
	append patient 96K 4K
	expect_equal "$(region_kib patient)" '[8,8,8,8,8,8,8,8,32]'
	fivectl config "$mnt" growth=extent extent-size=40K
	append fixed 120K 4K
	expect_equal "$(region_kib fixed)" '[40,40,40]'
	fivectl config "$mnt" growth=auto
	fivectl set "$mnt" size=300K
	append announced 300K 4K
	expect_equal "$(region_kib announced)" '[4,296]' # the first sync may be the last
	check_twins
}

offset_of() {
	layout "$1" '.regions[0].extents[0].offset'
}

fit_picks_the_lowest_or_the_smallest_hole() {
	local name low snug
	still_array 256M
	for name in first:1M low:8M fence:1M snug:4M last:1M; do
		fallocate -l "${name#*:}" "$mnt/${name%:*}"
	done
	low=$(offset_of low) snug=$(offset_of snug)
	rm "$mnt/low" "$mnt/snug"
	remount_array
	fallocate -l 3M "$mnt/best"
	expect_equal "$(offset_of best)" "$snug"
	rm "$mnt/best"
	remount_array -o fit=first
	fallocate -l 3M "$mnt/lowest"
	expect_equal "$(offset_of lowest)" "$low"
}

declustering_orders_the_runs() {
	local order block
	still_array 64M 64M 64M
	fivectl set "$mnt" width=3 depth=4K
	mkdir twins
	for order in round-robin random; do
		fivectl config "$mnt" decluster=$order
		for ((block = 0; block < 48; block++)); do
			printf '%-4096s' "$order block $block."
		done >twins/$order
		cp twins/$order "$mnt"
		sync "$mnt/$order"
		expect_equal "$(layout $order '[.regions[].decluster] | unique')" "[\"$order\"]"
	done
	check_twins
}

data_is_intact_under_every_placement() {
	local placement growths=(auto buddy restricted-buddy extent) turn=0
	still_array 96M 128M 160M 200M
	for placement in auto vanilla hb shb cm alt{1..7} greedy hybrid; do
		fivectl config "$mnt" placement="$placement" growth="${growths[turn % 4]}" \
			copies=$((1 + turn % 3 / 2))
		put "$placement.small" 30000
		put "$placement.large" 5000001
		fivectl sync "$mnt"
		turn=$((turn + 1))
	done
	check_twins
}

vanilla_fills_the_emptiest_and_lee_keeps_files_whole() {
	local placement
	still_array 128M 128M
	fivectl set "$mnt" width=1
	fallocate -l 40M "$mnt/ballast"
	fivectl config "$mnt" placement=vanilla
	put light 100K
	expect_equal "$(disk_of light)" $((1 - $(disk_of ballast)))
	rm "$mnt/ballast"
	fivectl set "$mnt" width=default
	for placement in greedy hybrid; do
		fivectl config "$mnt" placement=$placement
		put $placement 10M
		expect_equal "$(layout $placement '[.regions[].width] | unique')" '[1]'
	done
	check_twins
}

a_hot_disk_shows_and_is_avoided() {
	local hot i
	still_array 128M 128M 128M
	fivectl config "$mnt" placement=hb
	fivectl set "$mnt" width=1
	fallocate -l 16M "$mnt/busy"
	dd if=/dev/urandom of="$mnt/busy" bs=1M count=16 conv=notrunc,fsync status=none
	hot=$(disk_of busy)
	read_hard busy
	expect_equal "$(fivectl stats --json "$mnt" | jq '.disks | max_by(.heat).id')" "$hot"
	for ((i = 0; i < 12; i++)); do
		put "new$i" 200K
		disk_of "new$i"
	done | sort -u >used
	expect_equal "$(<used)" "$(seq 0 2 | grep -vx "$hot")"
}

extent_heat() {
	layout "$1" '[.regions[].extents[].heat] | add'
}

cached_reads_add_no_heat_and_heat_survives_a_remount() {
	local before pass
	still_array 128M 128M
	put file 1M
	put unread 1M
	remount_array
	cat "$mnt/file" >/dev/null
	before=$(extent_heat file)
	for ((pass = 0; pass < 20; pass++)); do
		cat "$mnt/file" >/dev/null
	done
	expect_equal "$(jq -n "$before > 0 and $(extent_heat file) <= $before")" true
	remount_array
	expect_equal "$(jq -n "$(extent_heat file) > $before / 2 and $(extent_heat unread) == 0")" true
}

run_case "width and depth hints give their shape" hints_give_their_shape
run_case "request and throughput set the depth" request_and_throughput_set_the_depth
run_case "growth follows its rule" growth_follows_its_rule
run_case "fit picks the lowest or the smallest hole" fit_picks_the_lowest_or_the_smallest_hole
run_case "declustering orders the runs" declustering_orders_the_runs
run_case "data is intact under every placement" data_is_intact_under_every_placement
run_case "vanilla fills the emptiest; greedy and hybrid keep files whole" \
	vanilla_fills_the_emptiest_and_lee_keeps_files_whole
run_case "a hot disk shows, and hb avoids it" a_hot_disk_shows_and_is_avoided
run_case "cached reads add no heat, and heat survives a remount" \
	cached_reads_add_no_heat_and_heat_survives_a_remount
finish
