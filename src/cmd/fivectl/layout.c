/* fivectl layout: a file's regions, drawn across the disks, and its extents. */
#include "fivectl.h"

#include <inttypes.h>
#include <unistd.h>

enum { COLUMNS_BEFORE_STRIPE = 43, WIDE_CELL = 3, FEW_EXTENTS = 16 };

static const struct mark {
	const char *unicode, *ascii;
} COPY_MARKS[MAX_COPIES + 2] = {
	{ "█", "#" }, { "▒", "+" }, { "░", "=" }, { "·", "." }, { "×", "x" }
};

enum { NO_COPY = MAX_COPIES, UNAVAILABLE };

/* Enough for any way of drawing any stripe. */
struct stripe_text {
	char text[MAX_DISKS * 8];
};

/* Each disk gets `cell` columns; with none, there are too many and the disks are listed. */
struct drawing {
	unsigned disks;
	int cell;
};

static const char *mark_of(unsigned copy)
{
	return has_unicode() ? COPY_MARKS[copy].unicode : COPY_MARKS[copy].ascii;
}

/* An older daemon does not say. */
static bool is_unavailable(struct json_object *extent)
{
	return message_get(extent, "available") && !message_flag(extent, "available");
}

static struct drawing plan_drawing(struct json_object *layout)
{
	struct drawing drawing = { min_u64(message_count(layout, "disk_limit"), MAX_DISKS), 0 };
	int room = terminal_columns(STDOUT_FILENO) - COLUMNS_BEFORE_STRIPE;
	if ((int)drawing.disks <= room)
		drawing.cell = (int)drawing.disks * WIDE_CELL <= room ? WIDE_CELL : 1;
	return drawing;
}

static struct stripe_text draw_ruler(struct drawing drawing)
{
	struct stripe_text ruler = { "DISKS" };
	unsigned step = drawing.cell == 1 ? 5 : 1;
	char *out = ruler.text;
	for (unsigned disk = 0; drawing.cell && disk < drawing.disks; disk += step)
		out += sprintf(out, "%-*u",
			       disk + step < drawing.disks ? drawing.cell * (int)step : 0, disk);
	return ruler;
}

/* Writes "3" or "3-7" for the neighbours from `*disk` on that have extents, and passes them. */
static int list_disks(char *out, const char *gap, const uint8_t *copies, unsigned *disk)
{
	unsigned first = *disk;
	while (*disk + 1 < MAX_DISKS && copies[*disk + 1] != NO_COPY)
		++*disk;
	return *disk == first ? sprintf(out, "%s%u", gap, first)
			      : sprintf(out, "%s%u-%u", gap, first, *disk);
}

static struct stripe_text draw_stripe(struct drawing drawing, struct json_object *region)
{
	uint8_t copies[MAX_DISKS];
	memset(copies, NO_COPY, sizeof(copies));
	message_for_each(extent, message_get(region, "extents"))
		copies[message_count(extent, "disk") % MAX_DISKS] =
			is_unavailable(extent) ? UNAVAILABLE
					       : message_count(extent, "copy") % MAX_COPIES;

	struct stripe_text stripe = { "" };
	char *out = stripe.text;
	for (unsigned disk = 0; disk < drawing.disks; disk++) {
		const char *mark = mark_of(copies[disk]), *gap = out > stripe.text ? " " : "";
		if (drawing.cell == WIDE_CELL)
			out += sprintf(out, "%s%s%s", gap, mark, mark);
		else if (drawing.cell)
			out = stpcpy(out, mark);
		else if (copies[disk] != NO_COPY)
			out += list_disks(out, gap, copies, &disk);
	}
	return stripe;
}

static void print_regions(struct json_object *layout, unsigned copies, bool any_unavailable)
{
	struct drawing drawing = plan_drawing(layout);
	struct stripe_text ruler = draw_ruler(drawing);
	struct table table = table_new((const char *[]){ ">OFFSET", ">LENGTH", ">W", ">DEPTH",
							 ">HEIGHT", ruler.text, NULL });
	message_for_each(region, message_get(layout, "regions")) {
		table_cell(&table, PLAIN, "%s", format_size(region, "offset").text);
		table_cell(&table, PLAIN, "%s", format_size(region, "length").text);
		table_cell(&table, PLAIN, "%" PRIu64, message_count(region, "width"));
		table_cell(&table, PLAIN, "%s",
			   size_format(message_count(region, "depth") * BLOCK_BYTES).text);
		table_cell(&table, PLAIN, "%" PRIu64, message_count(region, "height"));
		table_cell(&table, CYAN, "%s", draw_stripe(drawing, region).text);
	}
	table_print(&table);
	printf("%sW is the width.", paint(DIM));
	if (drawing.cell && copies == 1)
		printf(" %s marks an extent on that disk.", mark_of(0));
	for (unsigned copy = 0; drawing.cell && copies > 1 && copy < copies; copy++)
		printf("  %s copy %u", mark_of(copy), copy + 1);
	if (drawing.cell && any_unavailable)
		printf("  %s unavailable", mark_of(UNAVAILABLE));
	printf("%s\n", paint(PLAIN));
}

static void print_extents(struct json_object *regions)
{
	struct table table = table_new((const char *[]){ ">REGION", ">COPY", ">DISK", ">AT",
							 ">LENGTH", ">HEAT", ">REQ/S", NULL });
	message_for_each(region, regions) {
		message_for_each(extent, message_get(region, "extents")) {
			double heat = message_number(extent, "heat");
			table_cell(&table, PLAIN, "%s",
				   extent_index ? "" : format_size(region, "offset").text);
			table_cell(&table, PLAIN, "%" PRIu64, message_count(extent, "copy") + 1);
			table_cell(&table, PLAIN, "%" PRIu64, message_count(extent, "disk"));
			table_cell(&table, PLAIN, "%s", format_size(extent, "offset").text);
			table_cell(&table, PLAIN, "%s", format_size(extent, "length").text);
			table_cell(&table, colour_of_heat(heat), "%.1f%%", 100 * heat);
			table_cell(&table, PLAIN, "%.1f",
				   message_number(extent, "accesses_per_second"));
		}
	}
	table_print(&table);
}

static void print_risk(struct json_object *layout, const struct disk_set *unavailable)
{
	double hours = message_number(layout, "mttdl_hours");
	if (message_count(layout, "lost_bytes"))
		printf("%sdamaged: %s cannot be read%s; %s\n", paint(RED),
		       format_size(layout, "lost_bytes").text, paint(PLAIN),
		       advice_completed("list the ranges with: fivectl damaged"));
	disk_set_for_each(disk, unavailable)
		printf("its extents on disk %u are unavailable: the disk is away or out of date\n",
		       disk);
	if (hours > 0)
		printf("mean time to data loss: %s\n", format_seconds(hours * 3600).text);
}

static void print_layout(const struct invocation *call, struct json_object *layout)
{
	struct json_object *regions = message_get(layout, "regions");
	struct disk_set disks = { 0 }, unavailable = { 0 };
	size_t count = message_length(regions), extents = 0;
	unsigned copies = 1;
	message_for_each(region, regions) {
		copies = min_u64(MAX_COPIES, max_u64(copies, message_count(region, "copies")));
		extents += message_length(message_get(region, "extents"));
		message_for_each(extent, message_get(region, "extents")) {
			unsigned disk = message_count(extent, "disk") % MAX_DISKS;
			disk_set_add(&disks, disk);
			if (is_unavailable(extent))
				disk_set_add(&unavailable, disk);
		}
	}
	printf("%s%s%s: %s", paint(BOLD), shown(call->arguments[0]), paint(PLAIN),
	       format_size(layout, "size").text);
	if (count)
		printf(" in %zu region%s on %u disk%s\n", count, plural(count),
		       disk_set_count(&disks), plural(disk_set_count(&disks)));
	else
		puts(", no regions: all that it holds is in the metadata");
	print_risk(layout, &unavailable);
	if (!count)
		return;
	putchar('\n');
	print_regions(layout, copies, disk_set_count(&unavailable));
	putchar('\n');
	if (extents <= FEW_EXTENTS || call->options[OPTION_EXTENTS])
		print_extents(regions);
	else
		printf("--extents lists its %zu extents with their places and heat.\n", extents);
}

static enum exit_status run(struct invocation *call)
{
	print_answer(call, ask(call, new_request(call, "layout"), CONTROL_FOREVER, "regions"),
		     print_layout);
	return EXIT_DONE;
}

const struct subcommand LAYOUT = {
	.name = "layout",
	.arguments = "FILE",
	.summary = "a file's regions and extents",
	.details = "Draws a file's regions across the disks, and gives its mean time to data loss, "
		   "or what it has lost. A region has WIDTH extents, each of HEIGHT runs of DEPTH "
		   "bytes. "
		   "Buffered writes are given their place first.",
	.least = 1,
	.most = 1,
	.takes_path = true,
	.options = TAKES(EXTENTS),
	.run = run,
};
