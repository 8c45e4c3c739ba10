/** The page's script. */

import { App } from "./app";
import { PAGE_DATA_ID, type PageData, placesInBundle } from "./pageData";
import { CallFinder } from "./record/calls";

/** The build declares it on the bundle's first line. */
declare const bundleTop: Error;

// The build wrote it from this very type.
const data = JSON.parse(document.getElementById(PAGE_DATA_ID)?.textContent ?? "") as PageData;
new App(new CallFinder(data.functions, placesInBundle(data, bundleTop)), data.listings).start();
