/* The daemon's life: what starts in which order, what ends it, and what stops in which order. */
#include "server.h"

#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <fivefs/control.h>
#include <fivefs/reorg.h>

struct daemon {
	struct server server;
	int signals;
	struct reorg *reorg;
	struct loop *loop;
	struct control *control;
	bool cut_off;
	struct control_mount dead_mount; /* if it was */
};

static PRINTF_LIKE(2, 0) void log_for_libfuse(UNUSED enum fuse_log_level level, const char *format,
					      va_list arguments)
{
	struct error line;
	vsnprintf(line.text, sizeof(line.text), format, arguments);
	log_error("%.*s", (int)strcspn(line.text, "\n"), line.text);
}

/* A score that somebody has chosen, such as a unit's OOMScoreAdjust, stays. */
static void shun_oom_killer(void)
{
	int score = open("/proc/self/oom_score_adj", O_RDWR | O_CLOEXEC);
	if (score < 0)
		return;
	char first;
	if (pread(score, &first, 1, 0) == 1 && first == '0')
		dprintf(score, "-500");
	close(score);
}

/* None of this is essential, and most of it needs privilege. Threads inherit it. */
static void prepare_process(void)
{
	/* Memory that we ask for must not be found by writing pages back through us. */
	prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0);
	shun_oom_killer();
	struct rlimit files; /* each disk and each thread's ring takes one */
	if (!getrlimit(RLIMIT_NOFILE, &files)) {
		files.rlim_cur = files.rlim_max;
		setrlimit(RLIMIT_NOFILE, &files);
	}
	/* With an arena for each thread, each would keep its own high-water mark of cached nodes.
	 */
	mallopt(M_ARENA_MAX, 1);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	fuse_set_log_func(log_for_libfuse);
}

static int open_events(struct daemon *daemon, struct error *error)
{
	sigset_t stops;
	sigemptyset(&stops);
	sigaddset(&stops, SIGTERM);
	sigaddset(&stops, SIGINT);
	sigaddset(&stops, SIGHUP);
	pthread_sigmask(SIG_BLOCK, &stops, NULL);
	daemon->signals = signalfd(-1, &stops, SFD_CLOEXEC);
	daemon->server.ended = eventfd(0, EFD_CLOEXEC);
	/* Holding on to a directory would keep its file system from being unmounted. */
	if (daemon->signals < 0 || daemon->server.ended < 0 || chdir("/") ||
	    getrandom(daemon->server.ticket_key, CONTROL_KEY_BYTES, 0) < 0)
		return fail(error, -errno, "cannot start the daemon: %s", strerror(errno));
	return 0;
}

static int open_array(struct daemon *daemon, struct device **devices, unsigned count,
		      const struct mount_options *options, struct error *error)
{
	struct server *server = &daemon->server;
	struct fs_options wanted = {
		.read_only = server->generic & MS_RDONLY,
		.degraded = server->flags & MOUNT_DEGRADED,
		.threads = true,
		.forgets = true,
		.atime = kernel_atime_rule(server->generic),
		.settings = options->settings,
	};
	struct fs *fs;
	int status = fs_open(devices, count, &wanted, &fs, error);
	if (status)
		return status;
	server->fs = fs;
	if (uring_obstacle())
		log_notice("using threads, which are slower, in place of io_uring: %s",
			   uring_obstacle());
	server->has_file_flags = pool_has_feature(fs_pool(fs), FEATURE_FILE_FLAGS);
	if (!wanted.read_only && fs_read_only(fs)) {
		log_notice("mounting read-only: %s", fs_read_only(fs));
		server->generic |= MS_RDONLY;
	}
	return 0;
}

static int unmount_for_control(void *server, struct error *error)
{
	return kernel_unmount(server, error);
}

static void invalidate_for_control(void *context, uint64_t inode)
{
	struct server *server = context;
	kernel_forget_attributes(server, inode);
}

static void remounted_for_control(void *server)
{
	kernel_follow_flags(server);
}

static bool is_root_for_control(void *server, int descriptor)
{
	return kernel_is_root(server, descriptor);
}

static int start_services(struct daemon *daemon, struct error *error)
{
	struct server *server = &daemon->server;
	server->lookups = lookups_create();
	int status = server->lookups ? reorg_start(server->fs, true, &daemon->reorg) : -ENOMEM;
	if (!status)
		status = deferred_start(server);
	if (!status)
		status = loop_start(server, &daemon->loop);
	if (status)
		return fail(error, status, "cannot start the daemon: %s", strerror(-status));
	struct control_options control = { .device = server->device,
					   .fs = server->fs,
					   .reorg = daemon->reorg,
					   .context = server,
					   .unmount = unmount_for_control,
					   .invalidate = invalidate_for_control,
					   .remounted = remounted_for_control,
					   .is_root = is_root_for_control };
	memcpy(control.ticket_key, server->ticket_key, sizeof(control.ticket_key));
	return control_start(&control, &daemon->control, error);
}

static int start(struct daemon *daemon, struct device **devices, unsigned count,
		 const struct mount_options *options, struct error *error)
{
	int status = open_events(daemon, error);
	if (!status)
		status = open_array(daemon, devices, count, options, error);
	if (!status)
		status = kernel_mount(&daemon->server, options, error);
	if (!status)
		status = protocol_greet(&daemon->server, error);
	if (status)
		return status;
	kernel_widen_readahead(&daemon->server);
	return start_services(daemon, error);
}

static void await_end(struct daemon *daemon)
{
	int table = open(MOUNT_TABLE, O_RDONLY | O_CLOEXEC);
	struct pollfd events[] = { { .fd = daemon->server.ended, .events = POLLIN },
				   { .fd = daemon->signals, .events = POLLIN },
				   { .fd = table, .events = POLLPRI } };
	do
		kernel_follow_flags(&daemon->server);
	while (poll(events, COUNT_OF(events), -1) < 0 || !(events[0].revents | events[1].revents));
	if (table >= 0)
		close(table);
	if (events[0].revents)
		return;
	log_notice("%s: stopping on a signal", daemon->server.mountpoint);
	open_files_write_back(&daemon->server);
}

/*
 * umount -f cuts the connection of every mount of the array, and takes away only the one it names.
 * What is left fails every call, which at least keeps programs from writing underneath it.
 */
static bool is_left_mounted(const struct server *server, struct control_mount *mount)
{
	return server->device && !server->destroy && !kernel_is_connected(server) &&
	       !control_find_device(server->device, mount) &&
	       statvfs(mount->path, &(struct statvfs){ 0 }) && errno == ENOTCONN;
}

/* Undoes as much of start() as was done. Returns whether all data reached the disks. */
static int stop(struct daemon *daemon, struct device **devices, unsigned count)
{
	struct server *server = &daemon->server;
	server->stopping = true;
	if (server->fs)
		pool_letting_go(fs_pool(server->fs));
	control_stop(daemon->control);
	deferred_stop(server);
	loop_stop(daemon->loop);
	reorg_stop(daemon->reorg);
	int status = server->fs ? fs_close(server->fs) : 0;
	daemon->cut_off = is_left_mounted(server, &daemon->dead_mount);
	open_files_free(server);
	lookups_destroy(server->lookups);
	devices_close(devices, count);

	protocol_part(server);
	control_finish(daemon->control, status);
	kernel_disconnect(server);
	close(server->ended);
	close(daemon->signals);
	return status;
}

int daemon_run(struct device **devices, unsigned count, const char *mountpoint,
	       const struct mount_options *options, struct error *error)
{
	struct daemon daemon = { .server = { .flags = options->flags,
					     .generic = options->generic,
					     .mountpoint = mountpoint,
					     .lock = PTHREAD_MUTEX_INITIALIZER } };
	cond_init(&daemon.server.freed);
	prepare_process();
	int status = start(&daemon, devices, count, options, error);
	if (!status) {
		background_ready();
		await_end(&daemon);
	}
	int closed = stop(&daemon, devices, count);
	if (!status && !closed && daemon.cut_off)
		return fail(
			error, -ENOTCONN,
			"%s was cut off from the kernel, as by umount -f of any of its mounts; all "
			"that had reached the daemon is on the disks\n"
			"clear it, and mount it again: umount %s",
			daemon.dead_mount.path, shell_word(daemon.dead_mount.path).text);
	if (status || !closed)
		return status;
	return fail(error, closed,
		    "%s: the last changes may not have reached the disks: %s\n"
		    "check the disks, and then the array with fsck.fivefs",
		    mountpoint, strerror(-closed));
}
