package report

import (
	"fmt"
	"image/color"
	"io"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgpdf"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Plot is a line chart or a bar chart. Its y axis includes zero.
type Plot struct {
	Name                  string // of its own file, without an extension; optional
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
	Dashed bool // for a bound, or a line that may lie on another
	Model  bool // predicts the series before it, and takes its colour
}

// Point is a value, with an error bar from Y − Err to Y + Err.
type Point struct{ X, Y, Err float64 }

// add appends points to the series of that name, which it starts if need be.
func (p *Plot) add(series Series, points ...Point) {
	i := slices.IndexFunc(p.Series, func(s Series) bool { return s.Name == series.Name })
	if i < 0 {
		i, p.Series = len(p.Series), append(p.Series, series)
	}
	p.Series[i].Points = append(p.Series[i].Points, points...)
}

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
	svg := vgsvg.New(plotWidth, plotHeight)
	if err := p.draw(draw.New(svg)); err != nil {
		return err
	}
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

// WritePDF draws the plot as a page of its own size, with its font embedded.
func (p Plot) WritePDF(w io.Writer) error {
	pdf := vgpdf.New(plotWidth, plotHeight)
	if err := p.draw(draw.New(pdf)); err != nil {
		return err
	}
	_, err := pdf.WriteTo(w)
	return err
}

func (p Plot) draw(whole draw.Canvas) error {
	chart := p.frame()
	legend := plot.NewLegend()
	legend.TextStyle.Font, legend.Top, legend.Left, legend.Padding = sans(10), true, true, 3
	var dashed []plot.Plotter // they go on top, where a solid line shows through them
	look := -1
	for i, s := range p.Series {
		if !s.Model || i == 0 {
			look++
		}
		if len(s.Points) == 0 {
			continue
		}
		l, err := p.layer(i, look)
		if err != nil {
			return fmt.Errorf("plot %q, series %q: %w", p.Title, s.Name, err)
		}
		if s.Dashed {
			dashed = append(dashed, l.parts...)
		} else {
			chart.Add(l.parts...)
		}
		if s.Name != "" {
			legend.Add(Printable(s.Name), l.key...)
		}
	}
	chart.Add(dashed...)
	p.scale(chart)

	// The legend has its own margin, where it can hide no point.
	const margin vg.Length = 8
	whole.SetColor(color.White)
	whole.Fill(whole.Path())
	whole = draw.Crop(whole, margin, -margin, margin, -margin)
	legendWidth := legend.Rectangle(whole).Size().X
	chart.Draw(draw.Crop(whole, 0, -legendWidth-margin, 0, 0))
	legend.Draw(draw.Crop(whole, whole.Size().X-legendWidth, 0, 0, -3*margin))
	return nil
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

// errorPoints are what gonum needs to draw points with error bars.
type errorPoints struct {
	plotter.XYs
	plotter.YErrors
}

// layer is a series, ready to draw.
type layer struct {
	parts []plot.Plotter
	key   []plot.Thumbnailer // for the legend
}

// layer draws series i in the look of that number.
func (p Plot) layer(i, look int) (layer, error) {
	s := p.Series[i]
	barWidth := 0.8 / float64(len(p.Series))
	var points errorPoints
	for _, point := range s.Points {
		if p.LogX && !(point.X > 0) {
			return layer{}, fmt.Errorf("%v has no place on a logarithmic axis", point.X)
		}
		if p.Bars {
			point.X += barWidth * (float64(i) - float64(len(p.Series)-1)/2)
		}
		points.XYs = append(points.XYs, plotter.XY{X: point.X, Y: point.Y})
		points.YErrors = append(points.YErrors, struct{ Low, High float64 }{point.Err, point.Err})
	}
	whiskers, err := plotter.NewYErrorBars(points) // it refuses NaN and infinity
	if err != nil {
		return layer{}, err
	}
	whiskers.Width, whiskers.CapWidth = 0.7, 5

	var l layer
	if p.Bars {
		l = barLayer(s, points.XYs, 0.85*barWidth, look)
	} else {
		l, whiskers.Color = lineLayer(s, points.XYs, look), seriesColor(look)
	}
	if slices.ContainsFunc(s.Points, func(point Point) bool { return point.Err > 0 }) {
		l.parts = append(l.parts, whiskers)
	}
	return l, nil
}

func barLayer(s Series, tops plotter.XYs, width float64, look int) layer {
	var l layer
	for _, top := range tops {
		left, right := top.X-width/2, top.X+width/2
		bar := &plotter.Polygon{
			XYs:       []plotter.XYs{{{X: left}, {X: left, Y: top.Y}, {X: right, Y: top.Y}, {X: right}}},
			LineStyle: draw.LineStyle{Color: seriesColor(look), Width: 0.8},
			Color:     seriesColor(look),
		}
		if s.Model {
			bar.Color = color.White
		}
		l.parts, l.key = append(l.parts, bar), []plot.Thumbnailer{bar}
	}
	return l
}

func lineLayer(s Series, points plotter.XYs, look int) layer {
	ink := seriesColor(look)
	line := &plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: ink, Width: 1.4}}
	dots := &plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: ink, Radius: 2.8, Shape: markers[look%len(markers)]}}
	if s.Dashed || s.Model {
		line.Dashes = []vg.Length{4, 4}
	}
	return layer{[]plot.Plotter{line, dots}, []plot.Thumbnailer{line, dots}}
}
