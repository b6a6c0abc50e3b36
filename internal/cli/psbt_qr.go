package cli

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/skip2/go-qrcode"
	"golang.org/x/term"

	"github.com/spvnode/spvnode/internal/text/lazy"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/internal/ur"
)

const (
	frameInterval = 250 * time.Millisecond

	// These switch to a screen of its own without a cursor, and back.
	enterFullScreen = "\x1b[?1049h\x1b[?25l"
	leaveFullScreen = "\x1b[?25h\x1b[?1049l"
	toTopLeft       = "\x1b[H"
	eraseBelow      = "\x1b[J"
)

// fragmentSizes are the bytes in a frame, in the order tried. The largest is still
// coarse enough for a signer's camera.
var fragmentSizes = []int{120, 90, 60, 40, 20}

// An animatedCode is a PSBT as a series of QR codes.
type animatedCode struct{ *ur.Encoder }

// animatedCodeIfAsked returns one whose frames fit the terminal. If there is none, it
// warns and returns nil, so that the PSBT is not lost.
func (in *invocation) animatedCodeIfAsked(psbt []byte) *animatedCode {
	if !in.Bool("qr") {
		return nil
	}
	columns := math.MaxInt
	rows := math.MaxInt
	if terminalWidth(in.App.Writer) > 0 && !in.Bool("json") {
		if width, height, err := term.GetSize(int(in.App.Writer.(*os.File).Fd())); err == nil && height > 0 {
			columns = width
			rows = height
		}
	}
	for _, size := range fragmentSizes {
		encoder, err := ur.EncodePSBT(psbt, size)
		if err != nil {
			in.console.warnf("%v", err)
			return nil
		}
		code := &animatedCode{Encoder: encoder}
		if code.fits(columns, rows) {
			return code
		}
	}
	in.console.warnf("the terminal is too small for a QR code: " +
		"enlarge it, and give the PSBT to `spvnode psbt combine --qr`")
	return nil
}

// fits allows for a caption, and for the longer numbers of later frames.
func (c *animatedCode) fits(columns, rows int) bool {
	const lateFrame = 99_999
	lines := slices.Collect(strings.Lines(c.draw(lateFrame)))
	return len(lines) < rows && utf8.RuneCountInString(lines[0]) <= columns
}

func (c *animatedCode) draw(frame uint32) string {
	code, _ := qrcode.New(c.Frame(frame), qrcode.Low) // a frame is far below a code's capacity
	return code.ToSmallString(false)
}

// texts returns those of the frames that hold the whole PSBT. c may be nil.
func (c *animatedCode) texts() []string {
	if c == nil {
		return nil
	}
	var texts []string
	for i := range uint32(c.Count()) {
		texts = append(texts, c.Frame(i+1))
	}
	return texts
}

// showAnimatedCode plays the code on a terminal until it is interrupted. Elsewhere it
// writes each frame once, with its text.
func (in *invocation) showAnimatedCode(code *animatedCode, warnings int) error {
	if terminalWidth(in.App.Writer) == 0 {
		for i, text := range code.texts() {
			in.out.printCode(code.draw(uint32(i + 1)))
			in.out.printf("%s", text)
		}
		return nil
	}

	caption := "Scan this, then press Ctrl-C."
	if warnings > 0 {
		caption = fmt.Sprintf("Scan this, then press Ctrl-C to read %s before you sign.",
			units.Plural(warnings, "warning"))
	}
	ctx, stop := untilInterrupted()
	defer stop()
	fmt.Fprint(in.out, enterFullScreen)
	defer fmt.Fprint(in.out, leaveFullScreen)
	ticker := time.NewTicker(frameInterval)
	defer ticker.Stop()
	for frame := uint32(1); ctx.Err() == nil; frame++ {
		fmt.Fprint(in.out, toTopLeft)
		in.out.printCode(code.draw(frame))
		fmt.Fprint(in.out, eraseBelow, caption)
		if err := in.out.Flush(); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
	return nil
}

// urText finds a frame's text among what a scanner adds, such as zbarcam's "QR-Code:".
var urText = lazy.Regexp(`(?i)\bur:[a-z0-9-]+/[^\s"',]*`)

// decodeUR returns the different files in the text of scanned frames.
func decodeUR(text string) ([][]byte, error) {
	var decoder ur.Decoder
	number := 0
	for line := range strings.Lines(text) {
		number++
		for _, frame := range urText().FindAllString(line, -1) {
			if err := decoder.Add(strings.TrimFunc(frame, isFiller)); err != nil {
				return nil, fmt.Errorf("line %d: %w", number, err)
			}
		}
	}
	if err := decoder.Finish(); err != nil {
		return nil, err
	}
	var files [][]byte
	for _, message := range decoder.Messages {
		file, err := message.PSBT()
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(files, func(earlier []byte) bool { return bytes.Equal(earlier, file) }) {
			files = append(files, file)
		}
	}
	return files, nil
}

func decodeOneUR(text string) ([]byte, error) {
	files, err := decodeUR(text)
	if err != nil {
		return nil, err
	}
	if len(files) != 1 {
		return nil, fmt.Errorf("the text has the codes of %d different files: save each on its own", len(files))
	}
	return files[0], nil
}
