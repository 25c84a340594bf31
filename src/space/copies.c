/* How many copies the metadata should have. */
#include "internal.h"

/*
 * From this many disks on, most files outlive the loss of any two, and so should their names. With
 * fewer, little would be left to name.
 */
enum { DISKS_FOR_A_THIRD_COPY = 5 };

struct copy_counts {
	unsigned copies, node_copies;
};

void space_want_copies(struct space *space, struct metadata_copies wanted)
{
	pthread_mutex_lock(&space->lock);
	space->wanted = wanted;
	pthread_mutex_unlock(&space->lock);
}

unsigned node_copies_for(struct metadata_copies wanted, unsigned copies, unsigned disks)
{
	return !wanted.exact && disks >= DISKS_FOR_A_THIRD_COPY ? MAX_COPIES : copies;
}

/* A copy that nobody asked for must not take the room that checkpoints and removals need. */
static bool has_room_for(struct space *space, const struct meta_status *status, unsigned copies)
{
	struct page_room room = pages_room(space, copies);
	return room.nodes >= status->tree_nodes + 4 * room.reserve;
}

/* Nodes keep a third copy when disks leave: only a setting lowers protection. */
static struct copy_counts plan_copies(struct space *space, const struct meta_status *status,
				      unsigned copies)
{
	refresh_floors(space);
	pthread_mutex_lock(&space->lock);
	struct metadata_copies wanted = space->wanted;
	unsigned disks = space->ranking.count;
	pthread_mutex_unlock(&space->lock);
	copies = (unsigned)max_u64(copies ? copies : status->copies, wanted.least);
	bool keeps_third = !wanted.exact && status->node_copies > status->copies;
	unsigned nodes = keeps_third ? status->node_copies : node_copies_for(wanted, copies, disks);
	if (nodes > status->node_copies && !has_room_for(space, status, nodes))
		nodes = status->node_copies;
	return (struct copy_counts){ copies, (unsigned)max_u64(copies, nodes) };
}

static bool differs(struct copy_counts plan, const struct meta_status *status)
{
	return plan.copies != status->copies || plan.node_copies != status->node_copies;
}

bool space_copies_outdated(struct space *space, unsigned copies)
{
	struct meta_status status;
	meta_status(space->meta, &status);
	return status.copies_changed || differs(plan_copies(space, &status, copies), &status);
}

int adopt_copies(struct space *space, unsigned copies)
{
	struct meta_status status;
	meta_status(space->meta, &status);
	struct copy_counts plan = plan_copies(space, &status, copies);
	if (!differs(plan, &status))
		return 0;
	int err = meta_set_copies(space->meta, plan.copies, plan.node_copies);
	return err ? err : 1;
}
