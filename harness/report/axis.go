package report

import (
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg/draw"
)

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
		if len(strings.Join(p.Categories, "  ")) > 70 {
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

// logTicks marks 1, 2 and 5 times each power of ten, more on a short axis and fewer on a long one.
func logTicks(low, high float64) []plot.Tick {
	factors := []float64{1, 2, 5}
	switch span := high / low; {
	case span < 3:
		return roundTicks(low, high)
	case span <= 30:
		factors = []float64{1, 1.5, 2, 3, 5, 7}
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
