/* The daemon's life: what starts in which order, what ends it, and what stops in which order. */
#include "server.h"

#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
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
};

static PRINTF_LIKE(2, 0) void log_for_libfuse(UNUSED enum fuse_log_level level, const char *format,
					      va_list arguments)
{
	struct error line;
	vsnprintf(line.text, sizeof(line.text), format, arguments);
	log_error("%.*s", (int)strcspn(line.text, "\n"), line.text);
}

/* None of this is essential, and most of it needs privilege. Threads inherit it. */
static void prepare_process(void)
{
	/* Memory that we ask for must not be found by writing pages back through us. */
	prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0);
	int score = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
	if (score >= 0) {
		dprintf(score, "-500");
		close(score);
	}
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
	if (daemon->signals < 0 || daemon->server.ended < 0 || chdir("/"))
		return fail(error, -errno, "cannot start the daemon: %s", strerror(errno));
	return 0;
}

static int open_array(struct daemon *daemon, struct device **devices, unsigned count,
		      const struct mount_options *options, struct error *error)
{
	struct server *server = &daemon->server;
	struct fs_options wanted = {
		.read_only = server->flags & MOUNT_READ_ONLY,
		.degraded = server->flags & MOUNT_DEGRADED,
		.threads = true,
		.forgets = true,
		.atime = server->flags & MOUNT_NOATIME	     ? ATIME_NEVER
			 : server->flags & MOUNT_STRICTATIME ? ATIME_ALWAYS
							     : ATIME_RELATIVE,
		.settings = options->settings,
	};
	struct fs *fs;
	int status = fs_open(devices, count, &wanted, &fs, error);
	if (status)
		return status;
	server->fs = fs;
	if (!wanted.read_only && fs_read_only(fs)) {
		log_notice("mounting read-only: %s", fs_read_only(fs));
		server->flags |= MOUNT_READ_ONLY;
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
					   .invalidate = invalidate_for_control };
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
	struct pollfd events[] = { { .fd = daemon->server.ended, .events = POLLIN },
				   { .fd = daemon->signals, .events = POLLIN } };
	while (poll(events, COUNT_OF(events), -1) < 0)
		;
	if (events[0].revents)
		return;
	log_notice("%s: stopping on a signal", daemon->server.mountpoint);
	open_files_write_back(&daemon->server);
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
	if (status || !closed)
		return status;
	return fail(error, closed,
		    "%s: the last changes may not have reached the disks: %s\n"
		    "check the disks, and then the array with fsck.fivefs",
		    mountpoint, strerror(-closed));
}
