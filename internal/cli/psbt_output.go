package cli

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/spend/psbtfile"
)

func psbtOutputFlags() []cli.Flag {
	return []cli.Flag{
		textFlag("out", "write the PSBT to `FILE` in binary (default: base64 on standard output)"),
		boolFlag("qr", "show the PSBT as an animated QR code (UR crypto-psbt), for an air-gapped signer"),
	}
}

// outFile returns the file that --out names, or "" for standard output. It makes sure,
// before anything is built, that writing there can work and would destroy nothing but an
// unsigned PSBT, or one of those whose signatures are kept.
func (in *invocation) outFile(kept [][]byte) (string, error) {
	path := in.String("out")
	if in.IsSet("out") && strings.TrimSpace(path) == "" {
		return "", usagef("--out: the value is empty")
	}
	if path == "" || path == "-" {
		return "", nil
	}
	info, err := os.Stat(path)
	switch {
	case err != nil:
		if folder, err := os.Stat(filepath.Dir(path)); err != nil || !folder.IsDir() {
			return "", usagef("--out: %.200q is not in a folder that exists", path)
		}
	case info.IsDir():
		return "", usagef("--out: %.200s is a folder: name a file", path)
	case info.Mode().IsRegular() && info.Size() > 0:
		return path, in.checkOverwriting(path, kept)
	}
	return path, nil
}

func (in *invocation) checkOverwriting(path string, kept [][]byte) error {
	old, _ := in.inputs.readBlobFile(path) // what cannot be read is no PSBT
	if slices.ContainsFunc(kept, func(file []byte) bool { return bytes.Equal(file, old) }) {
		return nil
	}
	if file, err := psbtfile.Read(context.Background(), old); err == nil && file.HasSignatures() {
		return usagef("--out: %.200s holds signatures: name another file, or delete that one", path)
	}
	if !psbtfile.IsPSBT(old) && !strings.EqualFold(filepath.Ext(path), ".psbt") {
		return usagef("--out: %.200s exists and is not a PSBT: name another file", path)
	}
	return nil
}

// A psbtReport is a PSBT as --json prints it.
type psbtReport struct {
	spvnode.PSBT
	UR []string `json:"ur,omitempty"` // with --qr, the text of each frame
}

// handOut gives the user a PSBT in the form that the flags ask for, with lines that
// describe it. Standard output is left to the PSBT alone, unless that goes to a file.
func (in *invocation) handOut(psbt spvnode.PSBT, file string, lines []string) error {
	if file != "" {
		if err := writePrivate(file, psbt.PSBT); err != nil {
			return fmt.Errorf("cannot write the PSBT: %w", err)
		}
	}
	code := in.animatedCodeIfAsked(psbt.PSBT)
	if in.Bool("json") {
		defer in.warnOfPSBT(psbt)
		return printJSON(in.out, psbtReport{PSBT: psbt, UR: code.texts()}, "  ")
	}

	say := in.console.notef
	if file != "" {
		say = in.out.printf
	}
	for _, line := range lines {
		say("%s", line)
	}
	if file == "" && code == nil {
		in.out.printf("%s", base64.StdEncoding.EncodeToString(psbt.PSBT))
	}
	in.warnOfPSBT(psbt)
	if code == nil {
		return nil
	}
	return in.showAnimatedCode(code, len(psbt.Warnings))
}

func (in *invocation) warnOfPSBT(psbt spvnode.PSBT) {
	_ = in.out.Flush() // so that warnings come last; it keeps its error
	for _, warning := range psbt.Warnings {
		in.console.warnf("%s", warning)
	}
}
