/*
 * Random operations, made on the engine and on the reference at once. Each step checks its result
 * and keeps the world that it left. FIVEFS_TRACE=1 prints the steps.
 */
#ifndef FIVEFS_TESTS_MODEL_H
#define FIVEFS_TESTS_MODEL_H

#include "world.h"

enum { MODEL_HANDLES = 6, MODEL_MOVES = 2 };

/* Kinds of step. */
enum {
	STEPS_NAMES = 1,
	STEPS_ATTRIBUTES = 2,
	STEPS_DATA = 4,
	STEPS_SYNC = 8,
	STEPS_TIME = 16, /* stops the real clock for good */
	STEPS_MOVER = 32,
	STEPS_REMOUNT = 64,
	STEPS_ALL = 127,
};

struct model {
	struct array *array;
	struct dice dice;
	unsigned kinds;
	uint64_t scale; /* the bytes of a large write */
	bool tolerant;	/* a call may fail as if by a fault, which is then noted in `failure` */
	int failure;

	struct world now;
	VEC(struct world) history; /* one for each step; the last is `now` between steps */
	VEC(struct layer *) layers;
	struct open_file {
		struct handle *handle;
		unsigned node;
	} files[MODEL_HANDLES];
	struct move *moves[MODEL_MOVES];
	unsigned favourite;	      /* the node that most steps go to, for a while */
	char context[32], doing[160]; /* for messages */
};

/* Makes an array whose disks, settings and options the seed chooses. 0 copies is any number. */
void array_make_any(struct array *array, uint64_t seed, unsigned copies);

/* Works under `top`, which must be empty. */
void model_start(struct model *model, struct array *array, uint64_t top, uint64_t seed,
		 unsigned kinds);
void model_step(struct model *model);
/* Cancels moves and releases handles, as must be done before the array closes. */
void model_let_go(struct model *model);
/* A step that notes that all so far is durable. */
void model_note_synced(struct model *model);
/* Notes that an earlier step has since been made durable. */
void model_vouch(struct model *model, size_t step);
/* Removes all that it made. */
void model_empty(struct model *model);
void model_free(struct model *model);

/* The open array is exactly the world of now. */
void model_compare(struct model *model);

/*
 * Whether `fs` holds something that a crash may leave, when the steps up to `acknowledged` had
 * returned and the later ones may have begun: the names and attributes of one step, and in each
 * block the data of some step, none older than what was synced. If not, `why` says so.
 */
bool model_allows(struct model *model, struct fs *fs, size_t acknowledged, struct error *why);
/* Requires that of the open array, and goes on from what it holds. */
void model_adopt(struct model *model, size_t acknowledged);

static inline size_t model_last_step(const struct model *model)
{
	return model->history.count - 1;
}

/* ---- for the files that make the steps ---- */

struct step {
	unsigned kind, weight;
	void (*make)(struct model *model);
};

/* Each ends with an empty row. */
extern const struct step NAME_STEPS[], DATA_STEPS[], MOVER_STEPS[];

uint64_t model_roll(struct model *model, uint64_t bound);
void model_say(struct model *model, const char *format, ...) PRINTF_LIKE(2, 3);
#define model_require(model, condition, format, ...)                                               \
	require(condition, "%sstep %zu, %s: " format, (model)->context, (model)->history.count,    \
		(model)->doing, ##__VA_ARGS__)

bool is_fault(int64_t result);
/* A set of errors; any one of those that apply is right. */
#define ERROR_BIT(code) (1ULL << (code) % 64)
/*
 * Checks a call's result: one of `errors` or, if there are none, success. Returns whether the world
 * should take the change, which it also does after a fault, since that may have come too late.
 */
bool model_outcome(struct model *model, int64_t result, uint64_t errors);
/* The same for a call that changes nothing: returns whether it succeeded. */
bool model_answered(struct model *model, int64_t result, uint64_t errors);
/* A node of this type, or of any if that is zero, that has a name; or -1. */
int model_pick(struct model *model, mode_t type);
void model_touch(struct model *model, unsigned node, bool contents);
/* Frees a node that has neither a name nor a handle. */
void model_reap(struct model *model, unsigned node);
void model_close_file(struct model *model, struct open_file *file);
void model_paint(struct model *model, struct node *node, struct layer layer);
void model_resize(struct model *model, unsigned place, uint64_t size);
void model_check_status(struct model *model, unsigned place, const struct stat *status);
void model_check_listing(struct model *model, unsigned directory);
void model_check_xattrs(struct model *model, unsigned place);
void model_check_target(struct model *model, unsigned place);
void model_check_read(struct model *model, struct handle *handle, unsigned place, uint64_t offset,
		      size_t bytes);

/* Whole files are compared piece by piece, leaving out what both sides call a hole. */
enum { PIECE_BYTES = 128 * KIB };
/* The block from `offset` on where the engine has data, or that of `written` if it is sooner. */
uint64_t next_piece(struct handle *handle, uint64_t offset, uint64_t written);

#endif
