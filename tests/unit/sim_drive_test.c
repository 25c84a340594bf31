/* The simulator's clock, disks and statistics, against what arithmetic and queueing theory say. */
#include "../../src/sim/papers.h"
#include "../support/traces.h"

static void note_order(void *context)
{
	static unsigned fired;
	*(unsigned *)context = ++fired;
}

static void events_fire_by_time_and_then_in_turn(UNUSED void **state)
{
	enum { EVENTS = 500 };
	struct timeline timeline = { 0 };
	struct dice dice = { 1 };
	unsigned order[EVENTS] = { 0 };
	double times[EVENTS];
	for (unsigned i = 0; i < EVENTS; i++) {
		times[i] = (double)dice_below(&dice, 50);
		timeline_at(&timeline, times[i], note_order, &order[i]);
	}
	must(timeline_run(&timeline, 24.5));
	for (unsigned i = 0; i < EVENTS; i++)
		assert_int_equal(order[i] != 0, times[i] < 24.5);
	must(timeline_run(&timeline, 50));
	for (unsigned later = 0; later < EVENTS; later++)
		for (unsigned i = 0; i < later; i++)
			assert_int_equal(order[i] < order[later], times[i] <= times[later]);
	timeline_free(&timeline);
}

/* A client that keeps a number of transfers under way. */
static struct {
	struct drive drive;
	struct dice dice;
	uint64_t next;
	unsigned left;
	bool sequential;
} client;

static void send_next(struct transfer *transfer)
{
	if (!client.left)
		return;
	client.left--;
	transfer->offset = client.sequential ? client.next
					     : dice_below(&client.dice, client.drive.model.bytes);
	client.next += transfer->bytes;
	drive_submit(&client.drive, transfer);
}

static double seconds_each(const char *name, uint64_t bytes, unsigned depth, bool sequential)
{
	enum { TRANSFERS = 20000 };
	struct timeline timeline = { 0 };
	struct transfer transfers[32];
	drive_init(&client.drive, drive_model_find(name), &timeline, 1);
	client.left = TRANSFERS;
	client.next = 0;
	client.sequential = sequential;
	for (unsigned i = 0; i < depth; i++) {
		transfers[i] = (struct transfer){ .bytes = bytes, .done = send_next };
		send_next(&transfers[i]);
	}
	while (timeline_step(&timeline))
		;
	double seconds = timeline.now;
	must_be_near(drive_take_counters(&client.drive).busy_seconds, seconds, 1e-9);
	timeline_free(&timeline);
	return seconds / TRANSFERS;
}

static void random_requests_take_each_models_mean_time(UNUSED void **state)
{
	const struct drive_model *model;
	for (size_t i = 0; (model = drive_catalogue(i)); i++) {
		struct speed speed = drive_speed(model);
		must_be_near(seconds_each(model->name, 4096, 1, false),
			     speed.position_seconds + 4096 / speed.bytes_per_second, 0.015);
	}
}

static void the_papers_disks_have_their_published_speeds(UNUSED void **state)
{
	must_be_near(seconds_each("ore-fast", 128 * KIB, 1, false), 0.012, 0.01);
	must_be_near(seconds_each("ore-medium", 128 * KIB, 1, false), 0.018, 0.01);
	must_be_near(seconds_each("ore-slow", 128 * KIB, 1, false), 0.068, 0.01);
	must_be_near(8 * 8 * KIB / seconds_each("seltzer", 8 * KIB, 1, true), 10.8 * MIB, 0.01);
	must_be_near(drive_speed(drive_model_find("five")).position_seconds, 0.0243, 0.001);
}

static void depth_helps_an_elevator_and_flash(UNUSED void **state)
{
	assert_true(seconds_each("hdd", 4096, 32, false) <
		    0.7 * seconds_each("hdd", 4096, 1, false));
	must_be_near(seconds_each("five", 4096, 32, false), seconds_each("five", 4096, 1, false),
		     0.02);
	must_be_near(seconds_each("ssd", 512, 32, false), 100e-6 / 8, 0.02);
	must_be_near(seconds_each("nvme", MIB, 32, false), MIB / 3200e6, 0.01);
}

static void ignore(UNUSED struct transfer *transfer)
{
}

static void background_transfers_wait_for_idle_time(UNUSED void **state)
{
	struct timeline timeline = { 0 };
	struct drive drive;
	struct transfer transfers[3];
	drive_init(&drive, drive_model_find("ssd"), &timeline, 1);
	for (unsigned i = 0; i < 3; i++) {
		transfers[i] =
			(struct transfer){ .bytes = MIB, .background = i == 1, .done = ignore };
		drive_submit(&drive, &transfers[i]);
	}
	must(timeline_run(&timeline, 1));
	assert_true(transfers[2].started == 0);
	must_be_near(transfers[1].started, 100e-6 + 2 * MIB / 520e6, 1e-9);
	timeline_free(&timeline);
}

static void queues_match_lees_example_1(UNUSED void **state)
{
	double mixed, apart;
	must(lee_example(false, 1, 100000, &mixed));
	must(lee_example(true, 1, 100000, &apart));
	must_be_near(mixed, 0.0586, 0.03);
	must_be_near(apart, 0.0457, 0.03);
}

static void intervals_follow_students_table(UNUSED void **state)
{
	struct tally tally = { 0 };
	for (unsigned i = 1; i <= 5; i++)
		tally_add(&tally, i);
	must_be_near(tally.mean, 3, 1e-12);
	must_be_near(tally_interval(&tally), 2.776 * sqrt(2.5 / 5), 1e-6);
	for (unsigned i = 6; i <= 11; i++)
		tally_add(&tally, i);
	must_be_near(tally_interval(&tally), 2.228, 0.002);
}

static void percentiles_match_the_exponential(UNUSED void **state)
{
	static struct histogram histogram;
	struct dice dice = { 1 };
	for (unsigned i = 0; i < 200000; i++)
		histogram_add(&histogram, dice_exponential(&dice, 0.01));
	must_be_near(histogram_percentile(&histogram, 0.5), 0.01 * log(2), 0.02);
	must_be_near(histogram_percentile(&histogram, 0.99), 0.01 * log(100), 0.02);
}

static void disk_lists_read_as_people_write_them(UNUSED void **state)
{
	static struct drive_list list;
	must(drive_list_parse(
		&list, "2 x NVMe:500g, hdd:size=1.5TiB:rpm=5400:seek=12 ms:rate=150M,3ssd", NULL));
	assert_int_equal(list.count, 6);
	assert_int_equal(list.models[1].bytes, 500 * GIB);
	assert_int_equal(list.models[2].bytes, 1536 * GIB);
	must_be_near(drive_speed(&list.models[2]).position_seconds, 0.012 + 1 / 180.0, 1e-9);
	must_be_near(list.models[2].bytes_per_second, 150.0 * MIB, 0);
	assert_string_equal(list.models[5].name, "ssd");

	static const char *const BAD[][2] = {
		{ "", "no disk model" },	{ "4xfloppy", "hdd, ssd, nvme" },
		{ "0xhdd", "1 to 255" },	{ "200xhdd,200xssd", "1 to 255" },
		{ "hdd:seek=8", "seek \"8\"" }, { "hdd:100", "size \"100\"" },
		{ "hdd:rate=0", "rate \"0\"" }, { "hdd:colour=red", "colour" },
		{ "hdd:seek=nanms", "seek" },	{ "ssd:channels=0", "channels \"0\"" },
	};
	for (size_t i = 0; i < COUNT_OF(BAD); i++) {
		struct error error;
		list.count = 0;
		must_give(drive_list_parse(&list, BAD[i][0], &error), -EINVAL);
		must_say(&error, BAD[i][1]);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(events_fire_by_time_and_then_in_turn),
		cmocka_unit_test(random_requests_take_each_models_mean_time),
		cmocka_unit_test(the_papers_disks_have_their_published_speeds),
		cmocka_unit_test(depth_helps_an_elevator_and_flash),
		cmocka_unit_test(background_transfers_wait_for_idle_time),
		cmocka_unit_test(queues_match_lees_example_1),
		cmocka_unit_test(intervals_follow_students_table),
		cmocka_unit_test(percentiles_match_the_exponential),
		cmocka_unit_test(disk_lists_read_as_people_write_them),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
