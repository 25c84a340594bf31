/* What fivesim's commands share: the options, and output as tables or JSON. */
#ifndef FIVESIM_H
#define FIVESIM_H

#include <fivefs/sim.h>

#include <json.h>

struct options {
	const char *subject; /* the paper or the trace */
	bool json, quick;
	unsigned runs; /* zero leaves it to the paper */
	const char *svg_directory;
	struct scenario scenario;
	double unit_seconds, target_seconds;
	int compared;		      /* a setting, or -1 */
	struct drive_list candidates; /* one of each model that may be added */
	unsigned most_added;
};

/* Each returns 0, an error, or 1 if the answer to what was asked is no. */
int command_paper(const struct options *options, struct error *error);
int command_replay(const struct options *options, struct error *error);
int command_plan(const struct options *options, struct error *error);
int command_disks(const struct options *options, struct error *error);

/* ---- output.c ---- */

struct number_text {
	char text[48];
};
/* Three significant digits, and never an exponent. Use within one expression. */
struct number_text number(double value);
struct number_text duration(double seconds);

/* Headings and rows are cells parted by tabs; a heading that starts with '>' is set right. */
struct libscols_table *table_start(const char *headings);
void table_row(struct libscols_table *table, const char *format, ...) PRINTF_LIKE(2, 3);
/* Prints and frees it. */
void table_end(struct libscols_table *table);

/* What is not finite becomes null. */
void put_number(json_object *object, const char *key, double value);
void put_count(json_object *object, const char *key, uint64_t value);
void put_text(json_object *object, const char *key, const char *value);
void put_flag(json_object *object, const char *key, bool value);
json_object *put_array(json_object *object, const char *key);
json_object *append_object(json_object *array);
json_object *json_start(void);
/* Prints and frees it. */
void json_end(json_object *root);

#endif
