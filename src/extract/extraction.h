/*
 * What the parts of an extraction share. The target has a work directory:
 *
 *   staged/INODE   a whole file on its way to its name, or one whose other names are to come
 *   partial/INODE  what is left of a file that is not whole
 *   report         a line for each loss
 */
#ifndef FIVEFS_EXTRACTION_H
#define FIVEFS_EXTRACTION_H

#include <fivefs/extract.h>

/* A sync of the target serves this many steps, each of which may hold a descriptor. */
enum { MOST_STEPS = 256 };

/* A file to be named in `directory`; or that directory, to be given its attributes and closed. */
struct step {
	int directory;
	struct stat status;
	char *path;
};

struct broken_file {
	uint64_t inode;
	char *path;
};

struct extraction {
	const struct extract_options *options;
	struct extract_report *report;
	struct salvage salvage;
	struct fs *fs;
	int error; /* the first that ends it all */
	struct error *message;

	int target, work, staged, partial; /* directories */
	FILE *losses;
	bool is_resumed;
	struct step steps[MOST_STEPS];
	unsigned step_count;
	uint64_t unsynced_bytes;
	VEC(struct broken_file) broken;
};

struct inode_name {
	char text[24];
};
struct inode_name inode_name(uint64_t inode);

/* ---- report.c ---- */

/* Tells the caller, and enters it in the report. `path` may be NULL. */
void tell_loss(struct extraction *extraction, const char *path, const char *format, ...)
	PRINTF_LIKE(3, 4);
/* Only enters it. */
void record_loss(struct extraction *extraction, const char *path, const char *format, ...)
	PRINTF_LIKE(3, 4);
/* Whether `result` is no error. One that would strike all files ends the extraction. */
bool went_well(struct extraction *extraction, int result, const char *path, const char *doing);

/* ---- target.c ---- */

int target_open(struct extraction *extraction, const uint8_t *array_uuid);
/* Removes the work directory unless it tells of a loss. */
void target_close(struct extraction *extraction);
/* Both happen in order, after the next sync. The first needs the file in staged/. */
void name_later(struct extraction *extraction, int directory, const char *path,
		const struct stat *status);
void finish_later(struct extraction *extraction, int directory, const char *path,
		  const struct stat *status);
/* Syncs now. */
void take_steps(struct extraction *extraction);

/* ---- files.c ---- */

/* Anything but a directory. One that is not whole is left for copy_broken_files(). */
void extract_file(struct extraction *extraction, int directory, const char *name, const char *path,
		  const struct stat *status);
void copy_broken_files(struct extraction *extraction);

/* ---- attributes.c ---- */

/* For the entry `name` of a directory, which is not followed; "." is the directory itself. */
void copy_attributes(struct extraction *extraction, int directory, const char *name,
		     const char *path, const struct stat *status);

/* ---- walk.c ---- */

/* -ENOENT and the like if the array lacks the path that is asked for. */
int check_path(struct extraction *extraction);
void extract_tree(struct extraction *extraction);

static inline int result_of(int returned)
{
	return returned < 0 ? -errno : returned;
}

#endif
