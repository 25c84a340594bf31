/* A figure as an SVG chart of bars or lines. */
#include <fivefs/sim.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { WIDTH = 720, HEIGHT = 360, LEFT = 70, RIGHT = 560, TOP = 40, BOTTOM = 300 };

/* Okabe and Ito's colours, which colour-blind readers can tell apart, and two more. */
static const char *const COLOURS[FIGURE_COLUMNS] = { "#0072b2", "#e69f00", "#009e73", "#cc79a7",
						     "#56b4e9", "#d55e00", "#000000", "#999999",
						     "#c9b800", "#663399" };

struct axis {
	double low, high, step; /* the step of a logarithmic axis is a factor */
	bool logarithmic;
};

struct chart {
	const struct figure *figure;
	const struct figure_shape *shape;
	FILE *svg;
	unsigned rows, columns;
	struct axis x, y;
};

static struct axis linear_axis(double low, double high)
{
	double span = high > low ? high - low : 1, step = pow(10, floor(log10(span)));
	step /= span < 2 * step ? 5 : span < 5 * step ? 2 : 1;
	return (struct axis){ floor(low / step) * step, ceil((low + span) / step) * step, step,
			      false };
}

static struct axis value_axis(const struct chart *chart)
{
	double low = INFINITY, high = 0;
	for (unsigned row = 0; row < chart->rows; row++) {
		for (unsigned column = 0; column < chart->columns; column++) {
			const struct tally *cell = &chart->figure->cells[row][column];
			if (cell->mean > 0)
				low = fmin(low, cell->mean);
			/* A wide interval is cut off, or it would flatten everything else. */
			high = fmax(high, cell->mean + fmin(tally_interval(cell), cell->mean / 4));
		}
	}
	if (!chart->shape->logarithmic || high == 0)
		return linear_axis(0, high);
	return (struct axis){ pow(10, ceil(log10(low)) - 1), pow(10, ceil(log10(high))), 10, true };
}

static double share_of(const struct axis *axis, double value)
{
	value = fmin(fmax(value, axis->low), axis->high);
	if (axis->logarithmic)
		return log(value / axis->low) / log(axis->high / axis->low);
	return (value - axis->low) / (axis->high - axis->low);
}

static double y_of(const struct chart *chart, double value)
{
	return BOTTOM - (BOTTOM - TOP) * share_of(&chart->y, value);
}

static double x_of(const struct chart *chart, double value)
{
	return LEFT + (RIGHT - LEFT) * share_of(&chart->x, value);
}

static void label(const struct chart *chart, double x, double y, const char *attributes,
		  const char *text)
{
	fprintf(chart->svg, "<text x='%.0f' y='%.0f'%s>", x, y, attributes);
	for (; *text; text++) {
		if (strchr("<>&", *text))
			fprintf(chart->svg, "&#%d;", *text);
		else
			fputc(*text, chart->svg);
	}
	fputs("</text>\n", chart->svg);
}

static double tick_at(const struct axis *axis, unsigned index)
{
	return axis->logarithmic ? axis->low * pow(axis->step, index)
				 : axis->low + axis->step * index;
}

static void draw_ticks(const struct chart *chart, const struct axis *axis)
{
	for (unsigned i = 0; tick_at(axis, i) <= axis->high * 1.0001; i++) {
		double value = tick_at(axis, i), y = y_of(chart, value);
		char text[32];
		snprintf(text, sizeof(text), "%.8g", value);
		if (axis == &chart->x) {
			label(chart, x_of(chart, value), BOTTOM + 18, "", text);
			continue;
		}
		fprintf(chart->svg, "<path d='M%d %.0fH%d' stroke='#ddd'/>", LEFT, y, RIGHT);
		label(chart, LEFT - 6, y + 4, " text-anchor='end'", text);
	}
}

static void draw_frame(const struct chart *chart)
{
	fprintf(chart->svg,
		"<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' font-size='12' "
		"font-family='sans-serif' text-anchor='middle'>\n"
		"<rect width='100%%' height='100%%' fill='white'/>\n",
		WIDTH, HEIGHT);
	label(chart, WIDTH / 2.0, 22, " font-size='14' font-weight='bold'", chart->shape->title);
	label(chart, (LEFT + RIGHT) / 2.0, HEIGHT - 10, "", chart->shape->x_label);
	label(chart, -(TOP + BOTTOM) / 2.0, 13, " transform='rotate(-90)'", chart->shape->y_label);
	draw_ticks(chart, &chart->y);
	fprintf(chart->svg, "<path d='M%d %dV%dH%d' stroke='black' fill='none'/>\n", LEFT, TOP,
		BOTTOM, RIGHT);
	for (unsigned column = 0; column < chart->columns; column++) {
		unsigned y = TOP + 20 * column;
		fprintf(chart->svg, "<rect x='%d' y='%u' width='12' height='12' fill='%s'/>",
			RIGHT + 14, y, COLOURS[column]);
		label(chart, RIGHT + 32, y + 10, " text-anchor='start'",
		      chart->shape->columns[column]);
	}
}

static void draw_interval(const struct chart *chart, double x, const struct tally *cell,
			  const char *colour)
{
	double top = y_of(chart, cell->mean + tally_interval(cell));
	double bottom = y_of(chart, cell->mean - tally_interval(cell));
	if (bottom - top >= 2)
		fprintf(chart->svg, "<path d='M%.0f %.0fV%.0f' stroke='%s'/>", x, top, bottom,
			colour);
}

static void draw_bars(const struct chart *chart)
{
	double group = (double)(RIGHT - LEFT) / chart->rows, width = 0.8 * group / chart->columns;
	bool crowded = false; /* then every other label steps down */
	for (unsigned row = 0; row < chart->rows; row++)
		crowded |= 7.0 * (double)strlen(chart->shape->rows[row]) > group;
	for (unsigned row = 0; row < chart->rows; row++) {
		for (unsigned column = 0; column < chart->columns; column++) {
			const struct tally *cell = &chart->figure->cells[row][column];
			double x = LEFT + group * (row + 0.1) + width * column;
			if (!cell->count)
				continue;
			fprintf(chart->svg, "<path d='M%.1f %dV%.1fh%.1fV%dz' fill='%s'/>", x,
				BOTTOM, y_of(chart, cell->mean), width - 1, BOTTOM,
				COLOURS[column]);
			draw_interval(chart, x + width / 2, cell, "#444");
		}
		label(chart, LEFT + group * (row + 0.5), BOTTOM + (crowded && row % 2 ? 30 : 16),
		      "", chart->shape->rows[row]);
	}
}

static double row_value(const struct chart *chart, unsigned row)
{
	return strtod(chart->shape->rows[row], NULL);
}

static void draw_line(const struct chart *chart, unsigned column)
{
	/* Dashes let a line show through one that lies on top of it. */
	fprintf(chart->svg, "<polyline fill='none' stroke-width='2' stroke='%s'%s points='",
		COLOURS[column], column % 2 ? " stroke-dasharray='6 4'" : "");
	for (unsigned row = 0; row < chart->rows; row++)
		if (chart->figure->cells[row][column].count)
			fprintf(chart->svg, "%.0f,%.0f ", x_of(chart, row_value(chart, row)),
				y_of(chart, chart->figure->cells[row][column].mean));
	fputs("'/>\n", chart->svg);
	for (unsigned row = 0; row < chart->rows; row++)
		draw_interval(chart, x_of(chart, row_value(chart, row)),
			      &chart->figure->cells[row][column], COLOURS[column]);
}

void figure_draw(const struct figure *figure, FILE *svg)
{
	struct chart chart = { .figure = figure, .shape = figure->shape, .svg = svg };
	while (chart.shape->rows[chart.rows])
		chart.rows++;
	while (chart.shape->columns[chart.columns])
		chart.columns++;
	if (!chart.rows)
		return;
	chart.y = value_axis(&chart);
	draw_frame(&chart);
	if (chart.shape->kind == FIGURE_LINES) {
		chart.x = linear_axis(row_value(&chart, 0), row_value(&chart, chart.rows - 1));
		draw_ticks(&chart, &chart.x);
		for (unsigned column = 0; column < chart.columns; column++)
			draw_line(&chart, column);
	} else {
		draw_bars(&chart);
	}
	fputs("</svg>\n", svg);
}
