/* The table of inodes in memory: those in use, and a bounded number of recent ones. */
#include <fivefs/inode.h>

#include <unistd.h>

enum { MOST_IDLE_INODES = 16384 };

void inode_table_init(struct inode_table *table)
{
	lock_init(&table->lock, LOCK_INODE_TABLE);
	list_init(&table->busy);
	list_init(&table->idle);
	list_init(&table->handles);
}

static void inode_free(struct inode *inode)
{
	pthread_mutex_destroy(&inode->lock);
	free(inode->dirty.at);
	free(inode);
}

void inode_table_destroy(struct fs *fs)
{
	list_for_each(node, &fs->table.busy)
		inode_free(CONTAINER_OF(node, struct inode, in_table));
	list_for_each(node, &fs->table.idle)
		inode_free(CONTAINER_OF(node, struct inode, in_table));
	pthread_mutex_destroy(&fs->table.lock);
}

static struct inode **place_in_bucket(struct inode_table *table, uint64_t number)
{
	struct inode **place = &table->buckets[scramble(number) % INODE_BUCKETS];
	while (*place && (*place)->number != number)
		place = &(*place)->next_in_bucket;
	return place;
}

static struct inode *inode_create(struct inode_table *table, uint64_t number)
{
	struct inode *inode = mem_zalloc(sizeof(*inode));
	if (!inode)
		return NULL;
	inode->number = number;
	inode->recycled_at = table->evicted_recycled_at;
	lock_init(&inode->lock, LOCK_INODE);
	list_init(&inode->in_dirty);
	list_init(&inode->in_large);
	list_init(&inode->batches);
	list_init(&inode->moves);
	list_append(&table->idle, &inode->in_table);
	table->idle_count++;
	return inode;
}

static void reference(struct inode_table *table, struct inode *inode)
{
	if (inode->references++)
		return;
	list_remove(&inode->in_table);
	list_append(&table->busy, &inode->in_table);
	table->idle_count--;
}

static struct inode *find_and_lock(struct fs *fs, uint64_t number, bool create)
{
	struct inode_table *table = &fs->table;
	pthread_mutex_lock(&table->lock);
	struct inode **place = place_in_bucket(table, number);
	if (!*place && create)
		*place = inode_create(table, number);
	struct inode *inode = *place;
	if (inode)
		reference(table, inode);
	pthread_mutex_unlock(&table->lock);
	if (inode)
		inode_lock(inode);
	return inode;
}

static int load(struct fs *fs, struct inode *inode)
{
	int error = attr_load(fs->meta, inode->number, &inode->attr);
	if (error == -EIO && inode->number == ROOT_INODE && fs->never_wrote) {
		/* Every path leads through it. Who else may enter is not known. */
		inode->attr = (struct attr){ .mode = S_IFDIR | 0500, .uid = geteuid(), .links = 2 };
		error = 0;
	}
	if (error)
		return error == -ENOENT ? -ESTALE : error;
	inode->size = inode->attr.size;
	inode->loaded = true;
	/* An unlinked inode that is still in use never leaves memory. */
	inode->gone = !inode->attr.links;
	return 0;
}

int inode_enter(struct fs *fs, uint64_t number, struct inode **inode)
{
	struct inode *found = find_and_lock(fs, number, true);
	if (!found)
		return -ENOMEM;
	int error = found->loaded ? 0 : load(fs, found);
	if (!error && found->gone)
		error = -ESTALE;
	if (error)
		inode_leave(fs, found);
	else
		*inode = found;
	return error;
}

int inode_enter_new(struct fs *fs, uint64_t number, struct inode **inode)
{
	*inode = find_and_lock(fs, number, true);
	return *inode ? 0 : -ENOMEM;
}

struct inode *inode_enter_cached(struct fs *fs, uint64_t number)
{
	return find_and_lock(fs, number, false);
}

void inode_leave(struct fs *fs, struct inode *inode)
{
	inode_unlock(inode);
	inode_drop(fs, inode);
}

void inode_hold(struct fs *fs, struct inode *inode)
{
	pthread_mutex_lock(&fs->table.lock);
	inode->references++;
	pthread_mutex_unlock(&fs->table.lock);
}

static void evict(struct inode_table *table, struct inode *inode)
{
	*place_in_bucket(table, inode->number) = inode->next_in_bucket;
	list_remove(&inode->in_table);
	table->idle_count--;
	if (!inode->gone)
		table->evicted_recycled_at =
			max_u64(table->evicted_recycled_at, inode->recycled_at);
	inode_free(inode);
}

void inode_drop(struct fs *fs, struct inode *inode)
{
	struct inode_table *table = &fs->table;
	pthread_mutex_lock(&table->lock);
	if (!--inode->references) {
		list_remove(&inode->in_table);
		list_append(&table->idle, &inode->in_table);
		table->idle_count++;
		if (inode->gone || !inode->loaded)
			evict(table, inode);
		else if (table->idle_count > MOST_IDLE_INODES)
			evict(table, CONTAINER_OF(table->idle.next, struct inode, in_table));
	}
	pthread_mutex_unlock(&table->lock);
}

int inodes_hold_busy(struct fs *fs, inode_list *inodes)
{
	int error = 0;
	*inodes = (inode_list){ 0 };
	pthread_mutex_lock(&fs->table.lock);
	list_for_each(node, &fs->table.busy) {
		struct inode *inode = CONTAINER_OF(node, struct inode, in_table);
		error = vec_push(inodes, inode);
		if (error)
			break;
		inode->references++;
	}
	pthread_mutex_unlock(&fs->table.lock);
	if (error)
		inodes_drop(fs, inodes);
	return error;
}

void inodes_drop(struct fs *fs, inode_list *inodes)
{
	vec_for_each(inode, inodes)
		inode_drop(fs, *inode);
	free(inodes->at);
	*inodes = (inode_list){ 0 };
}
