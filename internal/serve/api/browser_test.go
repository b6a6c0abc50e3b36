package api

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"
)

// A tab is a page in headless Chromium.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func findChromium() string {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return ""
}

func needChromium(t *testing.T) {
	if findChromium() == "" {
		t.Skip("the page is not tested: there is no chromium on PATH")
	}
}

func openTab(t *testing.T, url string) *tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(findChromium()), chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-sync", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	b := &tab{t, ctx}
	b.do(chromedp.Navigate(url))
	return b
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	require.NoError(b.t, chromedp.Do(b.ctx, steps...))
}

func evaluate[T any](b *tab, script string) T {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	require.NoError(b.t, err, script)
	return result
}

// text returns that of the first element that matches, if it can be seen.
func (b *tab) text(selector string) string {
	b.t.Helper()
	return evaluate[string](b, fmt.Sprintf(`(e => e?.checkVisibility({visibilityProperty: true}) ? e.textContent : "")(document.querySelector(%q))`, selector))
}

func (b *tab) count(selector string) int {
	b.t.Helper()
	return evaluate[int](b, fmt.Sprintf(`document.querySelectorAll(%q).length`, selector))
}

func (b *tab) await(selector, want string) {
	b.t.Helper()
	if !becomes(func() bool { return strings.Contains(b.text(selector), want) }) {
		b.t.Fatalf("%s has %q, not %q, in a page that says:\n%s", selector, b.text(selector), want, evaluate[string](b, "document.body.innerText"))
	}
}

func (b *tab) chooseWallet(name string) {
	evaluate[bool](b, fmt.Sprintf(`(e => { e.value = %q; return e.dispatchEvent(new Event("change")) })(document.getElementById("wallet"))`, name))
}

// checkLayout fails if anything sticks out of the window or its card, at any width.
// With SPVNODE_SCREENSHOTS set to a folder, it also saves what it saw there.
func (b *tab) checkLayout(name string) {
	b.t.Helper()
	for _, width := range []int64{320, 390, 1120} {
		b.do(chromedp.EmulateViewport(width, 700))
		require.Empty(b.t, evaluate[[]string](b, `[document.documentElement, ...document.querySelectorAll("header, section, .hero")]
			.filter(e => e.scrollWidth > e.clientWidth).map(e => e.id || e.tagName)`), "too wide for %d pixels", width)
		if dir := os.Getenv("SPVNODE_SCREENSHOTS"); dir != "" {
			b.screenshot(filepath.Join(dir, fmt.Sprint(name, "-", width)))
		}
	}
}

func (b *tab) screenshot(path string) {
	for _, scheme := range []string{"light", "dark"} {
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
		})
		require.NoError(b.t, err)
		image, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		require.NoError(b.t, err)
		require.NoError(b.t, os.WriteFile(path+"-"+scheme+".png", image, 0o600))
	}
}
