/* What the tests of fsck share. */
#include "clinic.h"

#include <inttypes.h>

static struct array crashed_sample, clean_sample, open_sample;
static char said[16384];

int clinic_open(UNUSED void **state)
{
	log_to(LOG_TO_NOWHERE);
	sample_make(&crashed_sample);
	array_crash(&crashed_sample, MEMORY_DROP_ALL);
	clinic_admit(&clean_sample, true);
	array_open(&clean_sample);
	array_close(&clean_sample);
	clinic_admit(&open_sample, false);
	array_open(&open_sample);
	return 0;
}

int clinic_close(UNUSED void **state)
{
	array_free(&crashed_sample);
	array_free(&clean_sample);
	array_free(&open_sample);
	return 0;
}

void clinic_admit(struct array *array, bool crashed)
{
	*array = (struct array){ 0 };
	rack_copy(&array->rack, crashed ? &crashed_sample.rack : &clean_sample.rack,
		  MEMORY_KEEP_ALL);
}

uint64_t clinic_inode(const char *path)
{
	return array_find(&open_sample, path);
}

static void hear(UNUSED void *context, const char *text)
{
	size_t used = strlen(said);
	snprintf(said + used, sizeof(said) - used, "%s\n", text);
}

const char *clinic_said(void)
{
	return said;
}

struct check_report clinic_run(struct array *array, enum check_mode mode)
{
	struct check_options options = { mode, array->options.degraded, .data = true,
					 .problem = hear, .repair = hear };
	struct check_report report;
	struct error error = { "" };
	said[0] = 0;
	uint64_t writes = rack_counters(&array->rack).writes;
	int code = check_array(array->rack.devices, array->rack.count, &options, &report, &error);
	require(!code, "fsck could not run: %s, after:\n%s", error.text, said);
	require(report.changed == (rack_counters(&array->rack).writes != writes),
		"fsck is wrong about whether it wrote");
	return report;
}

void clinic_cure(struct array *array, const char *words, bool lossy)
{
	struct check_report report = clinic_run(array, CHECK_ONLY);
	require(report.left && !report.changed && strstr(said, words), "\"%s\" is not in:\n%s",
		words, said);
	report = clinic_run(array, CHECK_PREEN);
	require(report.changed != lossy, "-p %s:\n%s", lossy ? "repaired" : "refused", said);
	if (lossy)
		report = clinic_run(array, CHECK_REPAIR);
	require(!report.left || report.lost_blocks, "%" PRIu64 " problems are left of:\n%s",
		report.left, said);
}

void clinic_discharge(struct array *array)
{
	if (!array->fs)
		array_open(array);
	uint64_t inode = array_put(array, ROOT_INODE, "afterwards", 200 * KIB, 1);
	array_reopen(array);
	array_expect(array, inode, 200 * KIB, 1);
	array_close(array);
	struct check_report report;
	must(check_array(array->rack.devices, array->rack.count,
			 &(struct check_options){ .degraded = array->options.degraded }, &report,
			 NULL));
	require(!report.left, "after the repair and a mount: %s", report.first.text);
	array_free(array);
}
