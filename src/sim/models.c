/* The catalogue of disks, and the way people name a list of them. */
#include <fivefs/sim.h>

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define GB 1000000000ULL

/* ORE gives each class a transfer rate and a service time for 128 KiB: the rest is positioning. */
#define ORE_DISK(label, gigabytes, rate, service, speed, year)                                     \
	{                                                                                          \
		.name = { label }, .bytes = (gigabytes)*GB, .bytes_per_second = (rate),            \
		.seek_seconds = (service)-131072 / (rate)-30.0 / (speed), .rpm = (speed),          \
		.always_seeks = true, .about = "ORE, section 6: a disk of " year                   \
	}

static const struct drive_model CATALOGUE[] = {
	{ .name = "hdd",
	  .bytes = 8000 * GB,
	  .bytes_per_second = 200e6,
	  .seek_seconds = 8.5e-3,
	  .settle_seconds = 1e-3,
	  .rpm = 7200,
	  .elevator = true,
	  .about = "a 3.5-inch hard disk of today" },
	{ .name = "ssd",
	  .bytes = 2000 * GB,
	  .bytes_per_second = 520e6,
	  .seek_seconds = 100e-6,
	  .channels = 8,
	  .about = "a SATA flash disk" },
	{ .name = "nvme",
	  .bytes = 2000 * GB,
	  .bytes_per_second = 3200e6,
	  .seek_seconds = 60e-6,
	  .channels = 32,
	  .about = "an NVMe flash disk" },
	/* A cylinder takes four revolutions, three head switches and a cylinder switch. */
	{ .name = "five",
	  .bytes = 624 * 160 * KIB,
	  .bytes_per_second = 160 * KIB / (4 * 16.6e-3 + 3 * 2.5e-3 + 5e-3),
	  .seek_seconds = 16e-3,
	  .settle_seconds = 5e-3,
	  .rpm = 60 / 16.6e-3,
	  .cylinder_bytes = 160 * KIB,
	  .about = "FIVE, figure 6" },
	{ .name = "lee",
	  .bytes = 1435 * 352 * KIB,
	  .bytes_per_second = 2.44e6,
	  .seek_seconds = 12e-3,
	  .settle_seconds = 2e-3,
	  .rpm = 4400,
	  .cylinder_bytes = 352 * KIB,
	  .about = "Lee, figure 5" },
	/* A cylinder takes nine revolutions and a seek of one track. */
	{ .name = "seltzer",
	  .bytes = 1600 * 216 * KIB,
	  .bytes_per_second = 216 * KIB / (9 * 16.67e-3 + 5.5e-3),
	  .seek_seconds = 5.5e-3 + 0.032e-3 * 1600 / 3,
	  .settle_seconds = 5.5e-3,
	  .rpm = 3600,
	  .cylinder_bytes = 216 * KIB,
	  .linear_seek = true,
	  .about = "Seltzer, table 1" },
	ORE_DISK("ore-fast", 180, 40e6, 12e-3, 7200, "2000"),
	ORE_DISK("ore-medium", 60, 20e6, 18e-3, 7200, "1998"),
	ORE_DISK("ore-slow", 20, 4e6, 68e-3, 5400, "1997"),
	/* Each substream is allocated by itself, so each costs 14 ms of positioning. */
	{ .name = "borgwardt",
	  .bytes = 20 * GB,
	  .bytes_per_second = 13e6,
	  .seek_seconds = 14e-3 - 30.0 / 7200,
	  .rpm = 7200,
	  .always_seeks = true,
	  .about = "Borgwardt, section 8.4" },
};

const struct drive_model *drive_catalogue(size_t index)
{
	return index < COUNT_OF(CATALOGUE) ? &CATALOGUE[index] : NULL;
}

const struct drive_model *drive_model_find(const char *name)
{
	for (size_t i = 0; i < COUNT_OF(CATALOGUE); i++)
		if (!strcasecmp(name, CATALOGUE[i].name))
			return &CATALOGUE[i];
	return NULL;
}

static char *trim(char *text)
{
	text += strspn(text, " ");
	for (size_t length = strlen(text); length && text[length - 1] == ' ';)
		text[--length] = 0;
	return text;
}

static bool parse_whole(const char *text, unsigned long most, unsigned long *value)
{
	char *end;
	*value = strtoul(text, &end, 10);
	return isdigit((unsigned char)*text) && !*end && *value <= most;
}

static bool set_property(struct drive_model *model, const char *key, const char *value)
{
	uint64_t bytes;
	unsigned long whole;
	if (!strcasecmp(key, "size"))
		return !size_parse(value, &model->bytes) && model->bytes >= MIB &&
		       model->bytes <= 1024 * TIB;
	if (!strcasecmp(key, "rate") && !byte_rate_parse(value, &bytes) && bytes >= KIB) {
		model->bytes_per_second = (double)bytes;
	} else if (!strcasecmp(key, "seek") && !time_parse(value, 0, &model->seek_seconds)) {
		model->settle_seconds = model->seek_seconds / 8;
		return model->seek_seconds <= 10;
	} else if (!strcasecmp(key, "rpm") && parse_whole(value, 100000, &whole)) {
		model->rpm = (double)whole;
	} else if (!strcasecmp(key, "channels") && parse_whole(value, 1024, &whole) && whole) {
		model->channels = (unsigned)whole;
	} else {
		return false;
	}
	return true;
}

static int unknown_model(const char *name, struct error *error)
{
	char names[256] = "";
	for (size_t i = 0, used = 0; i < COUNT_OF(CATALOGUE); i++)
		used += (size_t)snprintf(names + used, sizeof(names) - used, "%s%s", i ? ", " : "",
					 CATALOGUE[i].name);
	return fail(
		error, -EINVAL,
		"there is no disk model \"%s\"\nwrite, say, 2xssd:500G,4xhdd; the models are %s",
		name, names);
}

static int parse_model(char *text, struct drive_model *model, struct error *error)
{
	char label[MODEL_NAME_BYTES];
	escape(label, sizeof(label), text, ESCAPE_FOR_UTF8);
	const char *name = trim(strsep(&text, ":"));
	const struct drive_model *known = drive_model_find(name);
	if (!known)
		return unknown_model(name, error);
	*model = *known;
	memcpy(model->name, label, sizeof(label));
	while (text) {
		char *value = strsep(&text, ":");
		const char *key = strchr(value, '=') ? trim(strsep(&value, "=")) : "size";
		if (!set_property(model, key, trim(value)))
			return fail(error, -EINVAL,
				    "%s: a disk cannot have %s \"%s\"\n"
				    "give any of size=4T (1M to 1P), rate=150M (a second), "
				    "seek=8.5ms, rpm=7200, channels=8",
				    label, key, trim(value));
	}
	return 0;
}

static int parse_group(struct drive_list *list, char *text, struct error *error)
{
	unsigned long count = 1;
	if (isdigit((unsigned char)*text)) {
		count = strtoul(text, &text, 10);
		text += strspn(text, " ");
		text = trim(text + (*text && strchr("xX*", *text)));
	}
	struct drive_model model;
	int code = parse_model(text, &model, error);
	if (code)
		return code;
	if (!count || count > MAX_DISKS - list->count)
		return fail(error, -EINVAL, "%lu of %s: an array has 1 to %d disks", count,
			    model.name, MAX_DISKS);
	while (count--)
		list->models[list->count++] = model;
	return 0;
}

int drive_list_parse(struct drive_list *list, const char *spec, struct error *error)
{
	char *copy = mem_strdup(spec);
	if (!copy)
		return fail(error, -ENOMEM, "out of memory");
	int code = 0;
	for (char *rest = copy; rest && !code;)
		code = parse_group(list, trim(strsep(&rest, ",+")), error);
	free(copy);
	return code;
}
