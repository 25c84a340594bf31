/* The settings table: what it accepts, what it refuses, and that text comes back exactly. */
#include "../support/views.h"

static void expect_refusal(enum setting_scope scope, const char *text, const char *said)
{
	struct settings settings = settings_of("copies=2"), before = settings;
	struct error error;
	assert_int_equal(settings_parse(&settings, scope, text, &error), -EINVAL);
	assert_memory_equal(&settings, &before, sizeof(settings));
	if (!strstr(error.text, said))
		fail_msg("'%s' got '%s', without '%s'", text, error.text, said);
}

static void defaults_are_the_documented_ones(UNUSED void **state)
{
	const struct settings none = { 0 };
	assert_int_equal(settings_get(&none, SET_PLACEMENT), PLACEMENT_AUTO);
	assert_int_equal(settings_get(&none, SET_FIT), SPACE_BEST_FIT);
	assert_int_equal(settings_get(&none, SET_DECLUSTER), ORDER_ROUND_ROBIN);
	assert_int_equal(settings_get(&none, SET_COPIES), 1);
	assert_int_equal(settings_get(&none, SET_REBUILD_DELAY), 600);
	assert_int_equal(settings_get(&none, SET_DISK_TIMEOUT), 180);
	assert_int_equal(settings_get(&none, SET_METADATA_COPIES), 0);
}

static void takes_what_people_type(UNUSED void **state)
{
	struct settings settings = settings_of(
		" Placement = HB ,DEPTH=128kb,,growth=Restricted_Buddy,"
		"size=1.5GiB,rate=0.25,mttdl=2e5,discard=no,cluster,fit=first,decluster=random,"
		"migration=pyramid-bw-cb,tier=slow\n");
	assert_int_equal(settings_get(&settings, SET_PLACEMENT), PLACEMENT_HB);
	assert_int_equal(settings_get(&settings, SET_DEPTH), 128 * KIB);
	assert_int_equal(settings_get(&settings, SET_GROWTH), GROWTH_RESTRICTED_BUDDY);
	assert_int_equal(settings_get(&settings, SET_SIZE), 1536 * MIB);
	assert_near(settings_rate(&settings), 0.25, 0);
	assert_int_equal(settings_get(&settings, SET_MTTDL), 200000);
	assert_int_equal(settings_get(&settings, SET_DISCARD), 0);
	assert_true(settings_has(&settings, SET_CLUSTER));
	assert_int_equal(settings_get(&settings, SET_FIT), SPACE_FIRST_FIT);
	assert_int_equal(settings_get(&settings, SET_DECLUSTER), ORDER_RANDOM);
	assert_int_equal(settings_get(&settings, SET_MIGRATION), MIGRATION_PYRAMID_BW_CB);
	assert_int_equal(settings_get(&settings, SET_TIER), TIER_SLOW);
}

static void other_spellings_come_back_in_the_usual_one(UNUSED void **state)
{
	static const char *const PAIRS[][2] = {
		{ "rebuild-delay=10m", "rebuild-delay=600" },
		{ "rebuild-delay=Never", "rebuild-delay=never" },
		{ "rebuild-delay=1h 30min", "rebuild-delay=5400" },
		{ "disk-timeout=3 minutes", "disk-timeout=180" },
		{ "disk-timeout=infinity", "disk-timeout=never" },
		{ "metadata-copies=AUTO", "metadata-copies=auto" },
		{ "move-rate=50MB/s", "move-rate=50M" },
		{ "tier=SSD", "tier=fast" },
		{ "tier=hdd", "tier=slow" },
		{ "migration=none", "migration=off" },
		{ "mttdl=100 years", "mttdl=876600" },
		{ "mttdl=1,000,000,tolerance=15%", "mttdl=1000000,tolerance=15" },
		{ "rate=30/min,throughput=5k IOPS", "rate=0.5,throughput=5000" },
		{ "discard=disabled", "discard=off" },
	};
	for (size_t i = 0; i < COUNT_OF(PAIRS); i++) {
		char text[SETTINGS_TEXT_BYTES];
		struct settings settings = settings_of(PAIRS[i][0]);
		settings_format(&settings, text);
		assert_string_equal(text, PAIRS[i][1]);
	}
	expect_refusal(SCOPE_ARRAY, "disk-timeout=500ms", "1 to 31536000 seconds");
	expect_refusal(SCOPE_ARRAY, "slice=never", "1 to 86400");
	expect_refusal(SCOPE_ARRAY, "metadata-copies=4", "auto, or 1 to 3");
	expect_refusal(SCOPE_ARRAY, "cache=1,5G", "the comma could mark");
	expect_refusal(SCOPE_ARRAY, "move-rate=100Mbps", "may mean bits");
	expect_refusal(SCOPE_ARRAY, "rebuild-delay=1:30", "hours or minutes");
	expect_refusal(SCOPE_HINT, "mttdl=200M", "hours");
	expect_refusal(SCOPE_HINT, "mttdl=10s", "hours");
}

static void what_the_first_release_cannot_parse_is_known(UNUSED void **state)
{
	struct settings settings = settings_of("copies=2,rebuild-delay=1h,metadata-copies=auto");
	assert_int_equal(settings_newer_keys(&settings), 1 << SET_METADATA_COPIES);
	settings = settings_of("rebuild-delay=never,disk-timeout=5");
	assert_int_equal(settings_newer_keys(&settings), settings.given);
}

static void refusals_say_what_is_allowed_and_change_nothing(UNUSED void **state)
{
	expect_refusal(SCOPE_ARRAY, "copies=3,colour=red", "placement, growth, fit");
	expect_refusal(SCOPE_ARRAY, "placement=best", "auto, vanilla, hb");
	expect_refusal(SCOPE_ARRAY, "width=3", "fivectl set");
	expect_refusal(SCOPE_HINT, "placement=hb", "fivectl config");
	expect_refusal(SCOPE_ARRAY, "copies", "needs a value");
	expect_refusal(SCOPE_ARRAY, "=1", "there is no setting");
	expect_refusal(SCOPE_HINT, "depth=3", "4K to 64M");
	expect_refusal(SCOPE_HINT, "width=0", "1 to 255");
	expect_refusal(SCOPE_HINT, "rate=nan", "0.000001 to 1000000");
	expect_refusal(SCOPE_HINT, "block-sizes=4K:12K", "powers of two");
	expect_refusal(SCOPE_HINT, "block-sizes=4K:", "powers of two");
	const char *const counts[] = { "0",  "4",   "-1",    "1.5",
				       "2x", "0x2", "1e999", "18446744073709551618" };
	for (size_t i = 0; i < COUNT_OF(counts); i++) {
		char text[64];
		snprintf(text, sizeof(text), "copies=%s", counts[i]);
		expect_refusal(SCOPE_ARRAY, text, "1 to 3");
	}
	char endless[4000] = "size=1";
	memset(endless + 6, '0', sizeof(endless) - 7);
	expect_refusal(SCOPE_HINT, endless, "allowed: 255 bytes");
}

static void default_removes_a_key_and_auto_overrides_one(UNUSED void **state)
{
	struct settings settings = settings_of("width=4,copies=2,copies=default");
	assert_int_equal(settings.given, 1 << SET_WIDTH);
	struct settings below = settings_of("width=auto,depth=8K");
	settings_merge(&settings, &below);
	assert_int_equal(settings_get(&settings, SET_WIDTH), 0);
	assert_int_equal(settings_get(&settings, SET_DEPTH), 8 * KIB);
}

static void expect_round_trip(const struct settings *settings)
{
	char text[SETTINGS_TEXT_BYTES];
	settings_format(settings, text);
	struct settings again = settings_of(text);
	assert_memory_equal(&again, settings, sizeof(again));
}

static void text_parses_back_exactly(UNUSED void **state)
{
	struct settings all = { 0 };
	expect_round_trip(&all);
	for (int key = 0; key < SETTING_COUNT; key++) {
		char value[64];
		settings_format_value(&all, key, value, sizeof(value));
		assert_int_equal(settings_set(&all, SCOPE_ARRAY | SCOPE_HINT, setting_name(key),
					      value, NULL),
				 0);
		assert_int_equal(all.values[key], settings_get(&(struct settings){ 0 }, key));
	}
	expect_round_trip(&all);
	struct settings awkward = settings_of(
		"size=1125899906842623,rate=12.000305,mttdl=999999999999999,depth=4097");
	settings_merge(&all, &awkward);
	all.values[SET_BLOCK_SIZES] = 2 * GIB - 512; /* every size */
	expect_round_trip(&all);
}

static void help_names_every_key_within_80_columns(UNUSED void **state)
{
	char *text;
	size_t bytes;
	FILE *out = open_memstream(&text, &bytes);
	settings_print_help(out, SCOPE_ARRAY | SCOPE_HINT);
	fclose(out);
	for (int key = 0; key < SETTING_COUNT; key++)
		assert_non_null(strstr(text, setting_help(key)));
	for (const char *line = text; *line; line += strcspn(line, "\n") + 1)
		assert_in_range(strcspn(line, "\n"), 1, 79);
	free(text);
}

/* Each key has a heading of its name, its values and its default, and no other key has one. */
static void manual_page_matches_the_table(UNUSED void **state)
{
	FILE *file = fopen("man/fivefs-settings.7", "r");
	char *page = NULL;
	size_t room = 0;
	assert_non_null(file);
	assert_true(getdelim(&page, &room, '\0', file) > 0);
	fclose(file);
	for (int key = 0; key < SETTING_COUNT; key++) {
		char allowed[256], standard[64], heading[512];
		setting_allowed(key, allowed, sizeof(allowed));
		settings_format_value(&(struct settings){ 0 }, key, standard, sizeof(standard));
		snprintf(heading, sizeof(heading), ".It Cm %s Pq %s\nValues:\n%s.\nDefault: %s.\n",
			 setting_name(key),
			 !setting_applies(key, SCOPE_HINT)   ? "array"
			 : setting_applies(key, SCOPE_ARRAY) ? "array and hint"
							     : "hint",
			 allowed, standard);
		for (char *blank = heading; (blank = strstr(blank, ", alt5")); blank++)
			blank[1] =
				'\n'; /* the one line that is too long for the source of a page */
		if (!strstr(page, heading))
			fail_msg("the page lacks:\n%s", heading);
	}
	int headings = 0;
	for (const char *next = page; (next = strstr(next, "\nValues:\n")); next++)
		headings++;
	assert_int_equal(headings, SETTING_COUNT);
	free(page);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(defaults_are_the_documented_ones),
		cmocka_unit_test(takes_what_people_type),
		cmocka_unit_test(other_spellings_come_back_in_the_usual_one),
		cmocka_unit_test(what_the_first_release_cannot_parse_is_known),
		cmocka_unit_test(refusals_say_what_is_allowed_and_change_nothing),
		cmocka_unit_test(default_removes_a_key_and_auto_overrides_one),
		cmocka_unit_test(text_parses_back_exactly),
		cmocka_unit_test(help_names_every_key_within_80_columns),
		cmocka_unit_test(manual_page_matches_the_table),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
