package report

import (
	"fmt"
	"image/color"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Plot is a line chart or a bar chart. Its y axis includes zero.
type Plot struct {
	Name                  string // of its own file, without .svg; optional
	Title, XLabel, YLabel string
	LogX                  bool // every X must then be above zero
	// Categories, if set, name the positions X = 0, 1, 2 and so on.
	Categories []string
	Bars       bool // bars in place of lines; needs Categories
	Series     []Series
}

// Series is one line, or one colour of bars.
type Series struct {
	Name   string
	Points []Point
	Dashed bool // for a bound, a model or a line that may lie on another
}

// Point is a value, with an error bar from Y − Err to Y + Err.
type Point struct{ X, Y, Err float64 }

const plotWidth, plotHeight vg.Length = 500, 290

// palette starts with Okabe and Ito's colours, which suit colour-blind readers.
var palette = []uint32{
	0xd55e00, 0xe69f00, 0x0072b2, 0x009e73, 0x000000, 0xcc79a7, 0x56b4e9, 0x999933,
	0x882255, 0x332288, 0x888888, 0x44aa99, 0x663300, 0xaa4499, 0x117733, 0xee8866,
}

var markers = []draw.GlyphDrawer{
	draw.CircleGlyph{}, draw.SquareGlyph{}, draw.PyramidGlyph{}, draw.BoxGlyph{},
	draw.CrossGlyph{}, draw.RingGlyph{}, draw.TriangleGlyph{},
}

func seriesColor(i int) color.Color {
	rgb := palette[i%len(palette)]
	return color.RGBA{R: uint8(rgb >> 16), G: uint8(rgb >> 8), B: uint8(rgb), A: 0xff}
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

// WriteSVG draws the plot. The result serves as a file and inside HTML.
func (p Plot) WriteSVG(w io.Writer) error {
	chart := p.frame()
	legend := plot.NewLegend()
	legend.TextStyle.Font, legend.Top, legend.Left, legend.Padding = sans(10), true, true, 3
	for i, s := range p.Series {
		if len(s.Points) == 0 {
			continue
		}
		key, err := p.draw(chart, i)
		if err != nil {
			return fmt.Errorf("plot %q, series %q: %w", p.Title, s.Name, err)
		}
		if s.Name != "" {
			legend.Add(Printable(s.Name), key...)
		}
	}
	p.scale(chart)

	// The legend has its own margin, where it can hide no point.
	const margin vg.Length = 8
	svg := vgsvg.New(plotWidth, plotHeight)
	whole := draw.New(svg)
	whole.SetColor(color.White)
	whole.Fill(whole.Rectangle.Path())
	whole = draw.Crop(whole, margin, -margin, margin, -margin)
	legendWidth := legend.Rectangle(whole).Size().X
	chart.Draw(draw.Crop(whole, 0, -legendWidth-margin, 0, 0))
	legend.Draw(draw.Crop(whole, whole.Size().X-legendWidth, 0, 0, -3*margin))

	var b strings.Builder
	if _, err := svg.WriteTo(&b); err != nil {
		return err
	}
	text := b.String()
	text = text[strings.Index(text, "<svg"):]
	// Arial and Helvetica have the metrics that the text was laid out with.
	text = strings.ReplaceAll(text, "font-family:Liberation Sans;", "font-family:Liberation Sans,Arial,Helvetica,sans-serif;")
	_, err := io.WriteString(w, text)
	return err
}

func (p Plot) frame() *plot.Plot {
	chart := plot.New()
	chart.Title.Text, chart.Title.TextStyle.Font, chart.Title.Padding = Printable(p.Title), sans(12), 8
	chart.X.Label.Text, chart.Y.Label.Text = Printable(p.XLabel), Printable(p.YLabel)
	for _, axis := range []*plot.Axis{&chart.X, &chart.Y} {
		axis.Label.TextStyle.Font, axis.Label.Padding, axis.Tick.Label.Font = sans(10), 4, sans(9)
		axis.Tick.Length, axis.Tick.Marker = 4, plot.TickerFunc(roundTicks)
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xd0}
	chart.Add(grid)
	return chart
}

// draw adds a series to the chart, and returns what shows it in the legend.
func (p Plot) draw(chart *plot.Plot, i int) ([]plot.Thumbnailer, error) {
	s := p.Series[i]
	var points struct {
		plotter.XYs
		plotter.YErrors
	}
	barWidth := 0.7 / float64(len(p.Series))
	for _, point := range s.Points {
		if p.LogX && !(point.X > 0) {
			return nil, fmt.Errorf("%v has no place on a logarithmic axis", point.X)
		}
		if p.Bars {
			point.X += barWidth * (float64(i) - float64(len(p.Series)-1)/2)
		}
		points.XYs = append(points.XYs, plotter.XY{X: point.X, Y: point.Y})
		points.YErrors = append(points.YErrors, struct{ Low, High float64 }{point.Err, point.Err})
	}
	line, dots, err := plotter.NewLinePoints(points)
	if err != nil {
		return nil, err
	}
	ink := seriesColor(i)
	key := []plot.Thumbnailer{line, dots}
	if p.Bars {
		for _, top := range points.XYs {
			left, right := top.X-barWidth/2, top.X+barWidth/2
			outline := plotter.XYs{{X: left}, {X: left, Y: top.Y}, {X: right, Y: top.Y}, {X: right}}
			bar := &plotter.Polygon{XYs: []plotter.XYs{outline}, Color: ink}
			chart.Add(bar)
			key = []plot.Thumbnailer{bar}
		}
		ink = color.Black
	} else {
		line.Color, line.Width = ink, 1.4
		dots.Color, dots.Radius, dots.Shape = ink, 2.6, markers[i%len(markers)]
		if s.Dashed {
			line.Dashes = []vg.Length{5, 3}
		}
		chart.Add(line, dots)
	}
	if slices.ContainsFunc(s.Points, func(point Point) bool { return point.Err > 0 }) {
		bars, err := plotter.NewYErrorBars(points)
		if err != nil {
			return nil, err
		}
		bars.Color, bars.Width, bars.CapWidth = ink, 0.7, 6
		chart.Add(bars)
	}
	return key, nil
}

// scale sets the axes, once the series have given them their range.
func (p Plot) scale(chart *plot.Plot) {
	x, y := &chart.X, &chart.Y
	y.Min, y.Max = min(y.Min, 0), max(y.Max*1.04, 0)
	if y.Min == y.Max {
		y.Max = 1
	}
	switch {
	case len(p.Categories) > 0:
		var ticks plot.ConstantTicks
		for i, name := range p.Categories {
			ticks = append(ticks, plot.Tick{Value: float64(i), Label: Printable(name)})
		}
		x.Tick.Marker, x.Min, x.Max = ticks, -0.5, float64(len(ticks))-0.5
		if p.Bars && len(ticks) > 7 {
			x.Tick.Label.Rotation, x.Tick.Label.XAlign, x.Tick.Label.YAlign = math.Pi/4, draw.XRight, draw.YCenter
		}
	case p.LogX && x.Min < x.Max:
		x.Scale, x.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	}
}

// roundTicks marks about six multiples of 1, 2 or 5 times a power of ten.
func roundTicks(low, high float64) []plot.Tick {
	step := math.Pow10(int(math.Floor(math.Log10((high - low) / 7))))
	for _, factor := range []float64{1, 2, 5, 10} {
		if (high-low)/(step*factor) <= 7 {
			step *= factor
			break
		}
	}
	var ticks []plot.Tick
	for i := int(math.Ceil(low / step)); float64(i)*step <= high+step/1e6; i++ {
		ticks = append(ticks, tick(float64(i)*step))
	}
	return ticks
}

// logTicks marks 1, 2 and 5 times each power of ten, or fewer on a long axis.
func logTicks(low, high float64) []plot.Tick {
	factors := []float64{1, 2, 5}
	switch span := high / low; {
	case span < 5:
		return roundTicks(low, high)
	case span > 2000:
		factors = factors[:1]
	}
	var ticks []plot.Tick
	for power := int(math.Floor(math.Log10(low))); math.Pow10(power) <= high; power++ {
		for _, factor := range factors {
			if value := factor * math.Pow10(power); value >= low && value <= high {
				ticks = append(ticks, tick(value))
			}
		}
	}
	return ticks
}

func tick(value float64) plot.Tick {
	if math.Abs(value) >= 1000 {
		return plot.Tick{Value: value, Label: Count(value)}
	}
	return plot.Tick{Value: value, Label: strconv.FormatFloat(value, 'g', 6, 64)}
}
