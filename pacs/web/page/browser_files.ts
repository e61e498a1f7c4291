// Imported as text, the files are part of the module graph: they come along from a registry and into
// `deno compile`, and serving them needs no permission.
import accountMenu from "./browser/account_menu.js" with { type: "text" };
import api from "./browser/api.js" with { type: "text" };
import chevronSvg from "./browser/chevron.svg" with { type: "text" };
import dicom from "./browser/dicom.js" with { type: "text" };
import dom from "./browser/dom.js" with { type: "text" };
import feedback from "./browser/feedback.js" with { type: "text" };
import fields from "./browser/fields.js" with { type: "text" };
import filterForm from "./browser/filter_form.js" with { type: "text" };
import format from "./browser/format.js" with { type: "text" };
import icons from "./browser/icons.js" with { type: "text" };
import indexHtml from "./browser/index.html" with { type: "text" };
import live from "./browser/live.js" with { type: "text" };
import loginView from "./browser/login_view.js" with { type: "text" };
import logoSvg from "./browser/logo.svg" with { type: "text" };
import main from "./browser/main.js" with { type: "text" };
import multipart from "./browser/multipart.js" with { type: "text" };
import pager from "./browser/pager.js" with { type: "text" };
import popups from "./browser/popups.js" with { type: "text" };
import queueView from "./browser/queue_view.js" with { type: "text" };
import routes from "./browser/routes.js" with { type: "text" };
import searchForm from "./browser/search_form.js" with { type: "text" };
import session from "./browser/session.js" with { type: "text" };
import statusView from "./browser/status_view.js" with { type: "text" };
import stow from "./browser/stow.js" with { type: "text" };
import studyActions from "./browser/study_actions.js" with { type: "text" };
import studyList from "./browser/study_list.js" with { type: "text" };
import studyView from "./browser/study_view.js" with { type: "text" };
import baseCss from "./browser/styles/base.css" with { type: "text" };
import formsCss from "./browser/styles/forms.css" with { type: "text" };
import pagesCss from "./browser/styles/pages.css" with { type: "text" };
import popupsCss from "./browser/styles/popups.css" with { type: "text" };
import studyCss from "./browser/styles/study.css" with { type: "text" };
import viewerCss from "./browser/styles/viewer.css" with { type: "text" };
import workflowCss from "./browser/styles/workflow.css" with { type: "text" };
import tagBrowser from "./browser/tag_browser.js" with { type: "text" };
import upload from "./browser/upload.js" with { type: "text" };
import uploadSources from "./browser/upload_sources.js" with { type: "text" };
import usersView from "./browser/users_view.js" with { type: "text" };
import annotations from "./browser/viewer/annotations.js" with { type: "text" };
import controls from "./browser/viewer/controls.js" with { type: "text" };
import documents from "./browser/viewer/documents.js" with { type: "text" };
import gestures from "./browser/viewer/gestures.js" with { type: "text" };
import greyPicture from "./browser/viewer/grey_picture.js" with { type: "text" };
import keyboard from "./browser/viewer/keyboard.js" with { type: "text" };
import loadPicture from "./browser/viewer/load_picture.js" with { type: "text" };
import pictureCache from "./browser/viewer/picture_cache.js" with { type: "text" };
import presets from "./browser/viewer/presets.js" with { type: "text" };
import slides from "./browser/viewer/slides.js" with { type: "text" };
import viewer from "./browser/viewer/viewer.js" with { type: "text" };
import viewport from "./browser/viewer/viewport.js" with { type: "text" };
import welcome from "./browser/welcome.js" with { type: "text" };
import entry from "./browser/worklist/entry.js" with { type: "text" };
import entryDialogs from "./browser/worklist/entry_dialogs.js" with { type: "text" };
import importFiles from "./browser/worklist/import_files.js" with { type: "text" };
import worklistView from "./browser/worklist/worklist_view.js" with { type: "text" };

/** Every file of `browser/`, by its path there. */
export const BROWSER_FILES: ReadonlyMap<string, string> = new Map([
  ["account_menu.js", accountMenu],
  ["api.js", api],
  ["chevron.svg", chevronSvg],
  ["dicom.js", dicom],
  ["dom.js", dom],
  ["feedback.js", feedback],
  ["fields.js", fields],
  ["filter_form.js", filterForm],
  ["format.js", format],
  ["icons.js", icons],
  ["index.html", indexHtml],
  ["live.js", live],
  ["login_view.js", loginView],
  ["logo.svg", logoSvg],
  ["main.js", main],
  ["multipart.js", multipart],
  ["pager.js", pager],
  ["popups.js", popups],
  ["queue_view.js", queueView],
  ["routes.js", routes],
  ["search_form.js", searchForm],
  ["session.js", session],
  ["status_view.js", statusView],
  ["stow.js", stow],
  ["study_actions.js", studyActions],
  ["study_list.js", studyList],
  ["study_view.js", studyView],
  ["styles/base.css", baseCss],
  ["styles/forms.css", formsCss],
  ["styles/pages.css", pagesCss],
  ["styles/popups.css", popupsCss],
  ["styles/study.css", studyCss],
  ["styles/viewer.css", viewerCss],
  ["styles/workflow.css", workflowCss],
  ["tag_browser.js", tagBrowser],
  ["upload.js", upload],
  ["upload_sources.js", uploadSources],
  ["users_view.js", usersView],
  ["viewer/annotations.js", annotations],
  ["viewer/controls.js", controls],
  ["viewer/documents.js", documents],
  ["viewer/gestures.js", gestures],
  ["viewer/grey_picture.js", greyPicture],
  ["viewer/keyboard.js", keyboard],
  ["viewer/load_picture.js", loadPicture],
  ["viewer/picture_cache.js", pictureCache],
  ["viewer/presets.js", presets],
  ["viewer/slides.js", slides],
  ["viewer/viewer.js", viewer],
  ["viewer/viewport.js", viewport],
  ["welcome.js", welcome],
  ["worklist/entry.js", entry],
  ["worklist/entry_dialogs.js", entryDialogs],
  ["worklist/import_files.js", importFiles],
  ["worklist/worklist_view.js", worklistView],
]);
