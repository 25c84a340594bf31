/*
 * How often the kernel has been handed each inode. It may give back part of that count while the
 * inode is still in use, as the working directory of a process, say.
 */
#include <fivefs/file.h>

enum { LEAST_SLOTS = 1024 };

/* A slot with an inode and no count stands for a call of fs_forget() that is under way. */
struct slot {
	uint64_t inode, count;
};

/* A hash table with linear probing, whose size follows the kernel's inode cache both ways. */
struct lookups {
	pthread_mutex_t lock;
	pthread_cond_t forgotten;
	struct slot *slots;
	size_t size, used;
};

static size_t home_of(const struct lookups *table, uint64_t inode)
{
	return scramble(inode) & (table->size - 1);
}

static struct slot *slot_for(const struct lookups *table, uint64_t inode)
{
	size_t at = home_of(table, inode);
	while (table->slots[at].inode && table->slots[at].inode != inode)
		at = (at + 1) & (table->size - 1);
	return &table->slots[at];
}

/* Without memory the table stays as it is. */
static void resize(struct lookups *table, size_t size)
{
	struct slot *old = table->slots, *slots = mem_zalloc(size * sizeof(*slots));
	size_t old_size = table->size;
	if (!slots)
		return;
	table->slots = slots;
	table->size = size;
	for (size_t i = 0; i < old_size; i++)
		if (old[i].inode)
			*slot_for(table, old[i].inode) = old[i];
	free(old);
}

static void remove_slot(struct lookups *table, struct slot *slot)
{
	size_t mask = table->size - 1, gap = slot - table->slots;
	for (size_t at = (gap + 1) & mask; table->slots[at].inode; at = (at + 1) & mask) {
		if (((at - home_of(table, table->slots[at].inode)) & mask) < ((at - gap) & mask))
			continue;
		table->slots[gap] = table->slots[at];
		gap = at;
	}
	table->slots[gap] = (struct slot){ 0 };
	if (--table->used < table->size / 8 && table->size > LEAST_SLOTS)
		resize(table, table->size / 2);
}

struct lookups *lookups_create(void)
{
	struct lookups *table = mem_zalloc(sizeof(*table));
	if (table)
		resize(table, LEAST_SLOTS);
	if (!table || !table->slots) {
		free(table);
		return NULL;
	}
	lock_init(&table->lock, LOCK_UNRANKED);
	cond_init(&table->forgotten);
	return table;
}

void lookups_destroy(struct lookups *table)
{
	if (!table)
		return;
	pthread_cond_destroy(&table->forgotten);
	pthread_mutex_destroy(&table->lock);
	free(table->slots);
	free(table);
}

void lookups_add(struct lookups *table, uint64_t inode)
{
	pthread_mutex_lock(&table->lock);
	if (table->used >= table->size / 4 * 3)
		resize(table, table->size * 2);
	struct slot *slot;
	while ((slot = slot_for(table, inode))->inode && !slot->count)
		cond_wait(&table->forgotten, &table->lock);
	if (slot->inode || table->used + 1 < table->size) {
		table->used += !slot->inode;
		*slot = (struct slot){ inode, slot->count + 1 };
	}
	pthread_mutex_unlock(&table->lock);
}

void lookups_forget(struct lookups *table, struct fs *fs, uint64_t inode, uint64_t count)
{
	pthread_mutex_lock(&table->lock);
	struct slot *slot = slot_for(table, inode);
	bool counted = slot->count, last = slot->count <= count;
	slot->count -= min_u64(slot->count, count);
	pthread_mutex_unlock(&table->lock);
	if (last)
		fs_forget(fs, inode);
	if (!last || !counted)
		return;
	pthread_mutex_lock(&table->lock);
	remove_slot(table, slot_for(table, inode));
	pthread_cond_broadcast(&table->forgotten);
	pthread_mutex_unlock(&table->lock);
}
