/*
 * Copying the files out of whichever members are left, with no mount and no write to any of them.
 *
 * A file gets its name in the target only when it is whole and durable there, and nothing that the
 * target already holds is replaced. So an extraction can end at any point, and be run again.
 */
#ifndef FIVEFS_EXTRACT_H
#define FIVEFS_EXTRACT_H

#include <fivefs/check.h>

struct extract_options {
	const char *directory; /* the target; it is made if its parent exists */
	const char *path;      /* from the array's root: only this file or tree. May be NULL */
	bool threads;	       /* as in fs_options */
	/* Of these it heeds the memory, the progress and `problem`, which hears of each loss. */
	struct check_options check;
};

/* Files are counted by name, and are anything but directories. */
struct extract_report {
	uint64_t copied, copied_bytes;
	uint64_t present; /* they were in the target already */
	uint64_t broken;  /* not whole; what is left of them is in the work directory */
	uint64_t failed;  /* files and directories that could not be read or made at all */
	uint64_t without_owner, without_attributes; /* the target refused those */
	bool metadata_lost;			    /* so there may have been more */
	char work_directory[64]; /* in the target, with the file "report"; "" if all went well */
};

/* Returns 0 if it ran to its end, whatever was lost. -ENOSPC if the target is full. */
int extract_array(struct device **devices, unsigned count, const struct extract_options *options,
		  struct extract_report *report, struct error *error);

#endif
