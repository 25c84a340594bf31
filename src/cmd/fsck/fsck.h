/* What the parts of fsck.fivefs share. */
#ifndef FIVEFS_CMD_FSCK_H
#define FIVEFS_CMD_FSCK_H

#include <fivefs/extract.h>

#define WAIT_FOR_LAST_DAEMON (60 * SECOND)

/* The statuses that fsck(8) lays down. */
enum {
	FSCK_CLEAN = 0,
	FSCK_REPAIRED = 1,
	FSCK_ERRORS_LEFT = 4,
	FSCK_FAILED = 8,
	FSCK_USAGE = 16,
	FSCK_CANCELLED = 32,
};

struct command {
	struct check_options options;
	bool mode_chosen, verbose, on_terminal;
	const char *const *paths; /* as they were typed */
	unsigned count;
	const char *target, *only_path; /* of an extraction */
	uint64_t problems;
	const char *drawn_stage; /* the progress that was last shown */
	unsigned drawn_percent;
	uint64_t drawn_at;
};

void erase_progress(struct command *command);
const char *plural(uint64_t count, const char *one, const char *many);
/* Returns the exit status. */
int extract(struct command *command, const char *const *paths, unsigned count);

#endif
