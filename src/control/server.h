/* Between the server and the functions that answer its requests. */
#ifndef FIVEFS_CONTROL_SERVER_H
#define FIVEFS_CONTROL_SERVER_H

#include "wire.h"

/* One request that is being answered. */
struct call {
	const struct control_options *daemon;
	struct wire wire;
	struct ucred peer;
	bool privileged; /* root, or the user who mounted the array */
	bool admin;	 /* and can see the mount */
	struct json_object *request, *result;
	struct error error; /* left empty, the errno speaks */
};

typedef int server(struct call *call);

enum command_flag {
	ADMIN_ONLY = 1,
	WAITS = 2, /* for a disk or a job: such requests may not take every connection */
	ALONE = 4, /* only one at a time */
};

enum { MAX_ARGUMENTS = 12 };

struct command {
	const char *name;
	server *serve; /* NULL for unmount, which outlives the file system */
	unsigned flags;
	struct argument {
		const char *name;
		enum json_type type; /* an int is never negative */
		bool required;
	} arguments[MAX_ARGUMENTS];
};

/* NULL if the request names none. */
const struct command *command_of(struct json_object *request);

/* Sends, and releases, one item of the answer. */
int call_send_item(struct call *call, struct json_object *item);
/* The member that the argument "disk" names, or ALL_DISKS without one. */
int call_disk(struct call *call, int *disk);
/* Enters the inode and, only for an administrator, its path. This may wait for a disk. */
void call_put_file(struct call *call, struct json_object *message, uint64_t inode);

server serve_stats, serve_sync, serve_mttf; /* array.c */
server serve_online, serve_clear;
server serve_config, serve_configure, serve_get, serve_set; /* hints.c */
server serve_layout;					    /* layout.c */
server serve_heat, serve_damaged;			    /* files.c */
server serve_submit, serve_plan, serve_job, serve_jobs;	    /* jobs.c */
server serve_pause, serve_resume, serve_cancel;
server serve_remounted; /* hints.c */
server serve_trace;	/* trace.c */

/* Enters the jobs, the moves under way and the totals in the result, from memory. */
void put_background(struct call *call);
/* The attributes of the argument "inode", if the caller may look at it. */
int call_inspect(struct call *call, struct stat *status);

#endif
